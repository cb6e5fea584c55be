"""Random small graphs against PyTensor's own evaluation: the tape is right, or declines.

A longer run: python tests/engine/test_random_graphs.py 10000
"""

import sys
import warnings
from collections import Counter

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.gradient import disconnected_grad, zero_grad
from pytensor.raise_op import Assert

from infer.engine.lowering import lower
from infer.engine.program import Unsupported

SIZE = 6
DTYPES = ["float64"] * 5 + ["bool", "bool", "int8", "uint8", "int32", "int64", "int64", "float32"]
UNARY = (
    "exp log log1p expm1 sqrt abs sign softplus sigmoid gammaln erf erfc sin cos tanh arctan floor neg sqr reciprocal "
    "log1mexp isnan isinf invert zeros_like ones_like transpose flatten shape ceil log10"
)
BINARY = (
    "add sub mul true_div add sub mul maximum minimum pow arctan2 lt le gt ge eq neq and_ or_ xor logaddexp dot matmul "
    "outer int_div mod"
)
REDUCTIONS = "sum sum sum max max any all mean logsumexp min prod argmax"


class Builder:
    """Grows a graph by steps, each of which draws its operands from the earlier ones."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.x = x = pt.vector(shape=(SIZE,))
        self.pool = [x, x[:3], x.reshape((2, 3)), x[4], x[3:] > 0, x[:3] < x[3:], pt.tile(x, 3)]
        self.initial_count = len(self.pool)

    def pick(self, options):
        options = options.split() if isinstance(options, str) else options
        return options[self.rng.integers(len(options))]

    def constant(self):
        shape = self.pick([(), (), (), (1,), (3,), (3,), (2, 1), (2, 3), (3, 2), (0,)])
        dtype = self.pick(DTYPES)
        numbers = [0, 1, 1, 2, 3, -1, -2, 100, 127]
        if "float" in dtype:
            numbers += [0.5, 0.3, -1.7, 2.5] * 3 + [np.inf, -np.inf, np.nan]
        return pt.constant(self.rng.choice(numbers, shape).astype(dtype))

    def operand(self):
        return self.constant() if self.rng.random() < 0.35 else self.pick(self.pool)

    def axis(self, a):
        return self.pick([None, (), *range(-a.ndim, a.ndim)])

    def index(self):
        fixed = [0, -1, None, slice(None), slice(1, None), slice(None, None, -2), slice(0), [1, 0, 0], [[0], [1]]]
        fixed += [np.array([True, False, True]), np.array([], int), ...]
        moving = (self.x[0] > 0).astype("int64")
        return self.pick([moving, slice(moving, None), self.pool[4]] if self.rng.random() < 0.1 else fixed)

    def step(self):
        """Return a random operation, most often on the result of the last step. It may well be invalid."""
        a = self.pool[-1] if len(self.pool) > self.initial_count and self.rng.random() < 0.75 else self.pick(self.pool)
        b, c = self.operand(), self.operand()
        pair = self.pick([(a, b), (b, a)])
        common = [
            lambda: getattr(pt, self.pick(UNARY))(a),
            lambda: getattr(pt, self.pick(BINARY))(*pair),
            lambda: getattr(pt, self.pick(BINARY))(*pair),
            lambda: getattr(pt, self.pick(REDUCTIONS))(a, axis=self.axis(a), keepdims=self.pick([True, False])),
            lambda: a[tuple(self.index() for _ in range(self.pick([1, 1, 2])))],
        ]
        rare = [
            lambda: a.astype(self.pick(DTYPES)),
            lambda: a.astype(self.pick(DTYPES)),
            lambda: a > b,
            lambda: (a > 0) * pt.constant(self.pick([-1, 3, 100]), dtype=self.pick("int8 int64")),
            lambda: pt.switch(c, *pair),
            lambda: pt.switch(~(a > 0), b, c),
            lambda: pt.clip(*pair, c),
            lambda: self.pick([pt.add, pt.mul])(b, c, a.astype("float64")),
            lambda: a.max(axis=self.axis(a), initial=self.pick([-np.inf, 0, 1.5])),
            lambda: a.sum(dtype=self.pick(DTYPES)),
            lambda: pt.concatenate(pair, axis=self.pick([0, -1])),
            lambda: pt.stack(pair, axis=self.pick([0, -1])),
            lambda: a.reshape(self.pick([(-1,), (3, -1), (-1, 1, 2)])),
            lambda: pt.broadcast_to(a, (2, *a.shape)),
            lambda: pt.repeat(a, self.pick([2, [1, 0, 2]]), axis=-1),
            lambda: pt.split(a, [1, 2], axis=-1)[self.pick([0, 1])],
            lambda: pt.full_like(*pair),
            lambda: pt.special.softmax(pt.atleast_1d(a), axis=-1),
            lambda: pt.special.xlogy(*pair),
            lambda: self.pick([disconnected_grad, zero_grad])(a),
            lambda: Assert()(a, pt.all(pt.eq(b, b) | pt.isnan(b))),
            lambda: self.pick([pt.cumsum, pt.sort, pt.diag])(a),
            lambda: pt.set_subtensor(a[0], b),
        ]
        return self.pick(self.pick([common, common, rare]))()

    def grown(self, at):
        """Add a few steps that PyTensor can evaluate at this point, and return the last."""
        wanted = len(self.pool) + self.rng.integers(1, 6)
        while len(self.pool) < wanted:
            try:
                candidate = self.step()
                evaluator(self.x, [candidate])(at)
            except Exception:
                continue
            self.pool.append(candidate)
        return self.pool[-1]


def evaluator(x, outputs):
    return pytensor.function([x], outputs, mode=Mode("py", None), on_unused_input="ignore")


def outcome(seed):
    """Check the tape of one random graph, and return how far the check went.

    The answer is "declined" if there is no tape, "values" if only those could be compared, "gradients" if the gradient
    agrees with PyTensor's too, and "differences" if it does not but passes the check by finite differences.
    """
    builder = Builder(seed)
    x, rng = builder.x, builder.rng
    at = rng.normal(0, 2, SIZE)
    edges = rng.choice([0, 1, -1, 2, -2.5, 300, np.nan, np.inf, -np.inf], SIZE)
    y = builder.grown(at)
    by_pytensor = evaluator(x, [y])
    (value,) = by_pytensor(at)
    total = (y.astype("float64") * rng.normal(size=value.shape)).sum()
    try:
        tape = lower(x, [total, y])
    except Unsupported as error:
        assert not isinstance(error.__cause__, IndexError | KeyError | TypeError | ValueError), seed
        return "declined"
    np.testing.assert_allclose(tape(at)[1], value.astype(float), 1e-8, 1e-11, err_msg=f"seed {seed}", strict=True)
    np.testing.assert_allclose(tape(edges)[1], by_pytensor(edges)[0], 1e-8, 1e-11, err_msg=f"seed {seed} at the edges")
    try:
        (wanted,) = evaluator(x, [pytensor.grad(total, x, disconnected_inputs="ignore")])(at)
    except Exception:  # PyTensor cannot differentiate every valid graph
        return "values"
    if not np.isfinite(value).all():
        return "values"
    # Where PyTensor multiplies zero by infinity, or counts every copy of a maximum, differences decide.
    _, by_tape = tape.gradient(at)
    steps = 1e-6 * np.eye(SIZE)
    by_differences = (tape(at + steps)[0] - tape(at - steps)[0]) / 2e-6
    agrees = np.isclose(by_tape, wanted, 1e-7, 1e-9, equal_nan=True)
    assert (agrees | np.isclose(by_tape, by_differences, 1e-5, 1e-6) | ~np.isfinite(wanted)).all(), seed
    return "gradients" if agrees.all() else "differences"


def outcomes(seeds):
    without_c = pytensor.config.change_flags(cxx="")  # even in Python mode, inner graphs would be compiled
    with without_c, warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        return Counter(map(outcome, seeds))


def test_the_tape_is_right_or_declines():
    counts = outcomes(range(500))
    assert counts["gradients"] > 275 and counts["declined"] > 25 and counts["differences"] < 25


if __name__ == "__main__":
    print(outcomes(range(int(sys.argv[1]))))
