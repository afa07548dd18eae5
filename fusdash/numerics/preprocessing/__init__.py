"""Outliers, motion, filters and confounds."""
