"""Repairable systems, one design a file."""
