"""Studies: one analysis of many recordings, and the comparison of their subjects."""
