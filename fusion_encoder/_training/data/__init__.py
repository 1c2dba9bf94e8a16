"""Access to the training rows, in memory or on Dask: samples, folds and copies of rows."""
