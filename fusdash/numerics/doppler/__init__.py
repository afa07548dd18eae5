"""Clutter filters and Doppler spectra."""
