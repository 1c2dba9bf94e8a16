"""A codebook as a plan of steps, and the back ends that carry it out in Python."""
