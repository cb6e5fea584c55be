"""The engine evaluates, optimises and samples a PyTensor log density. It knows nothing of models or tables.

Compiling a graph to machine code takes longer than sampling it. So a graph is lowered to a tape of array
instructions, which one small machine, compiled once and kept on disk, runs forwards and backwards. What the tape
cannot express is left to PyTensor: see `program.program_for`.

The statistical methods can be read without the rest:

    density      a log density in coordinates that are easy to sample; it defines x, y and z
    optimise     the mode, and the curvature there
    warp         a map, fitted to earlier draws, that straightens a bent posterior
    nuts         the No-U-Turn sampler
    metropolis   independence Metropolis-Hastings
    bridge       marginal likelihoods by bridge sampling

The other modules compute values and gradients:

    program, tape                              what Python calls
    lowering, recorder, layout, instructions   how a graph becomes a tape
    machine, functions, evaluation             the compiled code that runs a tape and a density
"""
