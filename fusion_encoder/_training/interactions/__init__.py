"""Find pairs of columns that act together, and add them to the fit."""
