"""Look for data that would mislead the fit."""
