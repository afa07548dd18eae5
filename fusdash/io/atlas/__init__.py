"""Atlases: reading and storing them, placing a recording on one, and its regions as ROIs."""
