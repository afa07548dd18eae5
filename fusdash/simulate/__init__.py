"""Phantoms with known truth, shared by the demo, tests and benchmarks."""
