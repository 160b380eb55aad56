"""Checkpoints, results and atomic files."""
