"""Numba numerics and their PyTensor Op. Nothing here knows a model by name."""
