"""From a table and a target to a codebook. Start at ``fitting.Training.fit``."""
