"""Particle marginal Metropolis–Hastings (Steyn 2024, 3.2; Storvik et al. 2022, supplement D)."""
