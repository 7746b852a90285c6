"""Text tables and DataFrames, from bytes to typed columns with a measurement in each row."""
