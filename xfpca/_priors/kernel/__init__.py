"""The paper's local fit, under a Gaussian kernel. Start at ``prior.py``."""
