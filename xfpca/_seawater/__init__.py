"""The physics of sea water, through TEOS-10, on plain arrays."""
