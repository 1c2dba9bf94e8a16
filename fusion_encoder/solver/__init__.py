"""The numerical core. It is internal, and knows nothing of frames or scikit-learn."""
