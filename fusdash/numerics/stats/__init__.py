"""Generalised least squares, connectivity, group tests and resampling."""
