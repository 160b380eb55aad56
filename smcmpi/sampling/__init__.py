"""Random numbers and distributions in vector lanes."""
