"""Keep the groups of an earlier mapping."""
