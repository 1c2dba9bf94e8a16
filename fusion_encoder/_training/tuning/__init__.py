"""Choose the penalties: ``candidates`` lists some, ``validation`` scores, and ``search`` picks."""
