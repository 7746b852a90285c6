"""From learning profiles to a model. Start at ``steps.py``."""
