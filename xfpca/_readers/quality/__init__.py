"""Which values are kept: quality flags, adjusted values, estimates and plausibility."""
