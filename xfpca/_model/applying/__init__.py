"""From a model and profiles to results. Start at ``reconstruction.py``."""
