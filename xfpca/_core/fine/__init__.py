"""What a profile has beyond its smooth curve: structure that is known where it was measured.

Start at ``structure.py``. ``M`` counts the levels of the model's grid, and ``W`` a profile's nodes.
"""
