"""Sample data: real sets pinned by hash, and simulated seal dives that need no network."""

from xfpca.datasets._simulate import simulate

__all__ = ["simulate"]
