"""Typed, checked tables: one kind of data a file. They need only pandas."""
