"""Masks, regions and registration."""
