"""The analysis methods and their registry."""
