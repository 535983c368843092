"""Filtering a magnitude with its phase, as a complex image whose noise has no floor."""
