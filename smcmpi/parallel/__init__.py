"""Shards, distributed resampling, launching and signals."""
