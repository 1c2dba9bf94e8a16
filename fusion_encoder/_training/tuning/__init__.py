"""Choose the penalties: ``candidates`` lists some, and ``search`` validates them."""
