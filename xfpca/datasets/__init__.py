"""Sample data: real sets pinned by hash, and simulated seal dives that need no network.

`NAMES` lists the real sets.
"""

from xfpca.datasets._catalogue import NAMES, fetch, load
from xfpca.datasets._simulate import simulate

__all__ = ["NAMES", "fetch", "load", "simulate"]
