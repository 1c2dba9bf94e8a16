"""From the solver's coefficients to the codebook."""
