"""The layout of a tape.

A tape is three arrays: `words` holds the instructions, `places` the lists of addresses that they read, and `constants`
the fixed numbers. An *address* is an index into the tape's memory, which holds the inputs, then the constants, then
every instruction's results in order.

The processor works on a *block* of eight numbers at once, one in each SIMD *lane*. So results and operands are padded
to whole blocks. Whatever lands in the padding has no derivative and is never part of an output.
"""

from enum import IntEnum


class Code(IntEnum):
    """The operation that an instruction performs. Most are named after PyTensor's scalar operations.

    The order matters, because `machine` and `functions` recognise a family of operations by its range of codes.
    """

    # Elementwise, with two operands, or three for Switch.
    Add, Sub, Mul, TrueDiv, Maximum, Minimum, LT, LE, EQ, NEQ, Switch = range(11)
    # Elementwise, with one operand. Detach copies its operand and passes no derivative back.
    Exp, Log, Log1p, Expm1, Log1mexp, Softplus, Sigmoid, Sqrt, Abs, Sign, Floor, Detach = range(11, 23)
    # Elementwise, but with no SIMD form, and so computed one number at a time.
    Pow, ArcTan2, GammaLn, Erf, Erfc, Sin, Cos, Tanh, ArcTan = range(23, 32)
    # Reductions of several terms to each result, and the call of a numerical kernel.
    Sum, Dot, Max, Kernel = range(32, 36)


WITHOUT_DERIVATIVE = (Code.LT, Code.LE, Code.EQ, Code.NEQ, Code.Sign, Code.Floor, Code.Detach)

# `words` starts with a header. Then come the instructions, and last the kernels' specs.
INPUTS = 0  # the number of inputs
MEMORY = 1  # the size of the memory
INSTRUCTIONS = 2  # the number of instructions
OUTPUTS = 3  # the number of scalar outputs, whose addresses are the first entries of `places`
HEADER = 4  # the length of the header

# The words of one instruction.
CODE = 0
COUNT = 1  # the number of results
OUT = 2  # the address of the first result
WANTED = 3  # a bit for each operand whose derivative is wanted
TERMS = 4  # the number of terms in each result of a reduction, and otherwise 1
FIRST, SECOND, THIRD = 5, 7, 9  # the operands, each of which is two words: a pattern and a place
# A kernel has only the first operand. In place of the others it has these words.
ARGUMENTS, POINTS, GROUPS = 7, 8, 9  # its sizes, as `likelihoods.kernels.kernel` defines them
FUNCTION = 10  # the address of its machine code
SPEC, SPEC_END = 11, 12  # where its spec starts and ends in `words`
WIDTH = 13  # the length of every instruction

# An operand's pattern says what its place means.
RUN = 0  # the first of consecutive addresses
SAME = 1  # one address, which is read for every result
LISTED = 2  # the index in `places` at which a list of addresses starts
