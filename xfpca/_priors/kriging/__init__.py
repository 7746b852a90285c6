"""The default prior: the sea's covariance, and then the shape that a profile has measured."""
