"""Pose the solver's problem, and solve it on all rows and on each fold."""
