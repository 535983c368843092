"""From a mask of vessels to their centrelines: thin it, make a graph of that, and measure it."""
