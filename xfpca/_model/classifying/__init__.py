"""Types of water, and the probability of each for a short dive. Start at ``classification.py``."""
