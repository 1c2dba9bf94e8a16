"""Convert the solver's coefficients into a codebook, and into scores for cross-fitting."""
