"""Estimate and forecast the reproduction number with a particle filter over MPI."""
