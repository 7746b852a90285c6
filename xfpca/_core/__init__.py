"""The numerics, on plain arrays: splines, curve fits, conditioning and calibration.

Shapes in docstrings use ``n`` for profiles, ``L`` for levels, ``K`` for the splines of one
variable and ``d`` for the splines of all variables, laid end to end.
"""
