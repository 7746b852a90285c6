"""From draws to quantities and their averages, with error bars. Start at ``derivation.py``."""
