"""Exact solution of the squared-loss problem. ``solver="scip"`` is the usual way in."""

from ._cvxpy import CvxpyModel

__all__ = ["CvxpyModel"]
