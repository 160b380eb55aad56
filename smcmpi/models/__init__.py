"""Rt processes, dynamics and streams. They know no MPI and no files."""
