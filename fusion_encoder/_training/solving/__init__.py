"""Solve the problem on all rows and on each fold."""
