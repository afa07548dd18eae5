"""Blind deconvolution: BTD, IVA, and the engine that refines both."""
