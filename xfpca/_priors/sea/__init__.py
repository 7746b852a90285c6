"""One covariance of the sea in place and time: its form, how it is learnt, and what follows."""
