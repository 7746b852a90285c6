"""Finding the casts in a Dataset: on a grid, in ragged arrays, in rows or in one long series."""
