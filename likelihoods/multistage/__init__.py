"""Multistage cancer models, one a file."""
