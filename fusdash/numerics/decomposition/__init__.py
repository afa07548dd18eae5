"""CPD, MLSVD, ICA and clustering."""
