"""The gamma HRF, design matrices, FIR, ForWaRD and Volterra kernels."""
