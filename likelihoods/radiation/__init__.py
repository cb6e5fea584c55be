"""Damage-and-repair models of irradiated cells, one a file."""
