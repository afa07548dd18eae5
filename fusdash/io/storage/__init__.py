"""Bytes, arrays and frames that stay on disk until they are read."""
