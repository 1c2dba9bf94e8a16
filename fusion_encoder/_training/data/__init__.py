"""The training rows, wherever they are kept: samples of them, and folds."""
