"""The compiled backend: vectorised kernels, compiled on first use, cached, and run on threads."""
