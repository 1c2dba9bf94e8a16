"""Frames and arrays in and out, and what counts as one level."""
