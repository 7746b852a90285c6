"""Gridded products, such as a relief, a reanalysis or a satellite's map, sampled at any places."""
