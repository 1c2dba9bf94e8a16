"""Codes for the training rows that were chosen without their own targets."""
