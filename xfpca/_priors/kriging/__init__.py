"""Kriging from neighbours in space, time and shape. Start at ``prior.py``."""
