"""Solve the problem on all rows."""
