"""What a single setting can be: a number, a prior, a dated schedule or a delay."""
