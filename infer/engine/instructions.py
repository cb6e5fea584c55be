"""The layout of a tape.

A tape is `words` (instructions), `places` (the addresses they read) and `constants`. Memory holds the inputs, then
the constants, then every instruction's results in order. Results and operands are padded to whole blocks of SIMD
lanes; whatever lands in the padding has no derivative and is never part of an output.
"""

from enum import IntEnum


class Code(IntEnum):
    """Instructions. Most are named after the PyTensor scalar operation they perform."""

    Add, Sub, Mul, TrueDiv, Maximum, Minimum, LT, LE, EQ, NEQ, Switch = range(11)  # of two operands, or three
    Exp, Log, Log1p, Expm1, Log1mexp, Softplus, Sigmoid, Sqrt, Abs, Sign, Floor, Detach = range(11, 23)  # of one
    Pow, ArcTan2, GammaLn, Erf, Erfc, Sin, Cos, Tanh, ArcTan = range(23, 32)  # one number at a time
    Sum, Dot, Max, Kernel = range(32, 36)


WITHOUT_DERIVATIVE = (Code.LT, Code.LE, Code.EQ, Code.NEQ, Code.Sign, Code.Floor, Code.Detach)

# `words` starts with these counts; then come the instructions, and last the kernels' specs.
INPUTS, MEMORY, INSTRUCTIONS, OUTPUTS, HEADER = range(5)  # the outputs' addresses are the first places
# An instruction: code, number of results, their address, a bit for each operand that wants a derivative, and the
# number of terms of a sum. Then a pattern and a place for each of three operands.
CODE, COUNT, OUT, WANTED, TERMS = range(5)
FIRST, SECOND, THIRD = 5, 7, 9
# In place of its later operands, a kernel has its sizes, its function, and where its spec starts and ends.
ARGUMENTS, POINTS, GROUPS, FUNCTION, SPEC, SPEC_END, WIDTH = range(7, 14)
# Patterns: consecutive addresses from that place, that one address throughout, or a list that starts there in `places`.
RUN, SAME, LISTED = range(3)
