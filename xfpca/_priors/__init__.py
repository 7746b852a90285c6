"""Priors: the mean and covariance of the spline coefficients at a place and time."""
