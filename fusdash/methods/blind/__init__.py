"""What the blind deconvolution methods share: their fit, its checks and its presentation."""
