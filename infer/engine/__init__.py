"""Evaluate, optimise and sample a PyTensor log density. Knows no models or tables.

Compiling a graph to machine code takes longer than sampling it. So a graph is lowered to a tape of array
instructions, which one small machine, compiled once and kept on disk, runs forwards and backwards. What the tape
cannot express is left to PyTensor: see `program.program_for`.
"""
