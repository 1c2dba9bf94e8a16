"""A mapping as SQL. It needs the ``sql`` extra."""
