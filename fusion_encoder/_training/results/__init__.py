"""What a fit hands back: the codebook, and an account of its decisions."""
