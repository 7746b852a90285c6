"""Models on disk. Start at ``storage.py``."""
