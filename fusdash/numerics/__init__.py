"""Algorithms: arrays in, arrays or small dataclasses out. No forms, jobs, colours or prose."""
