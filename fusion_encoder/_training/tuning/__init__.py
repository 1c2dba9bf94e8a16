"""Choose the penalties."""
