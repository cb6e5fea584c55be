"""The third step of the test of fit: the places in which misfit is sought. See `goodness.py`.

A test of the total sum of squares spreads its power over every possible miss, and cannot tell a bend from noise. So parts
of that sum are tested too. There are three *searches*:

- Patterns. A wrong curve usually misses smoothly. The residuals are regressed on polynomials in each numeric column, on
  the levels of each factor, and on the products of quadratics or levels for each pair of columns, such as age and period.
- Groups. Each pooled group has its own part of the sum.
- Single conditions. Each has its own studentised residual.

A part can be tested in two ways. Against the errors of the conditions, it shows whether the curve is wrong. Against the
rest of the residuals, however large those are, it shows whether the departure is more than random scatter.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special

from infer.checks.goodness_squares import Regression, orthonormal
from infer.checks.goodness_units import NO_GROUP, Groups, sums_by

# These values are judgements.
_DEGREES = (3, 6)  # A cubic takes up a bend or an S at little cost. A peak or a sharp turn needs more.
_INTERACTION_DEGREE = 2  # in each column: the slope and the curvature along one may change with the other
_MOST_SHAPES = 50  # A factor with more levels is more like a label for each row than a source of a pattern.
_LEAST_NEW_SHARE = 0.4  # A shape with less of its length outside the fitted directions is mostly fitted already.
_LEAST_FREEDOM = (
    0.05  # A condition or a group with fewer degrees of freedom is fitted almost exactly, whatever it holds.
)

_LEAST_MEAN_SQUARE = 1e-12  # This avoids division by zero where a pattern explains the residuals exactly.

type Columns = tuple[str, ...]  # one column, or the two of an interaction
type Shapes = list[tuple[Columns, np.ndarray]]  # for each pattern, its columns and an array shaped (condition, shape)


@dataclass(frozen=True)
class Search[Place]:
    """Parts of a regression's sum of squares, with an entry in each array for each of the `places`."""

    places: list[Place]
    squares: np.ndarray
    dof: np.ndarray
    rest: np.ndarray  # the sum of squares that a place is compared with
    rest_dof: np.ndarray
    weight: np.ndarray  # of all the conditions in the place

    @property
    def sizes(self) -> np.ndarray:
        """The root mean square of each part on the log scale, beyond the `dof` that noise would give on average."""
        return np.asarray(np.sqrt(np.maximum(self.squares - self.dof, 0.0) / self.weight))

    def p_against_errors(self, replicate_dof: int) -> np.ndarray:
        """Return each place's p-value if the weights are right, allowing for the number of places."""
        return among(tail_chance(self.squares, self.dof, replicate_dof), len(self.places))

    def p_against_rest(self) -> np.ndarray:
        """Return each place's p-value in an F test against the rest, allowing for the number of places."""
        rest_dof = np.maximum(self.rest_dof, _LEAST_FREEDOM)
        ratio = self.squares / self.dof / np.maximum(self.rest / rest_dof, _LEAST_MEAN_SQUARE)
        p = np.where(self.rest_dof > _LEAST_FREEDOM, special.fdtrc(self.dof, rest_dof, ratio), 1.0)
        return among(p, len(self.places))


def tail_chance(squares: np.ndarray | float, dof: np.ndarray | float, replicate_dof: int) -> np.ndarray:
    """Return the chance of a sum of squares at least this large, if the model is right.

    Without replicates the weights are known, and the distribution is chi-squared. With them, the weights include a scatter
    that was estimated on `replicate_dof` degrees of freedom, and so the mean square is referred to the F distribution.
    """
    if replicate_dof:
        return np.asarray(special.fdtrc(dof, replicate_dof, squares / dof))
    return np.asarray(special.chdtrc(dof, squares))


def among(p: np.ndarray | float, tests: int) -> np.ndarray:
    """Return the chance that the least of so many independent p-values is as small as `p` (Šidák's correction)."""
    return np.asarray(-special.expm1(special.xlog1py(tests, -np.asarray(p))))


def pattern_shapes(conditions: pd.DataFrame, condition: np.ndarray) -> Shapes:
    """Return the shapes to look for along each column that varies, and then along each pair.

    `conditions` has a row for each row of the data, and `condition` numbers them. A numeric column gets polynomials in its
    ranks, so that the spacing of its values does not matter. A factor gets an indicator for each level. A condition that
    was merged from several takes the mean of its rows' shapes.
    """
    by_row: Shapes = []
    for_pairs = {}
    for column, values in conditions.items():
        name = str(column)
        is_numeric = values.dtype.kind in "if"
        ranks, distinct = pd.factorize(values, sort=is_numeric, use_na_sentinel=False)
        highest = len(distinct) - 1
        if highest and is_numeric:
            polynomials = np.polynomial.legendre.legvander(2 * ranks / highest - 1, min(max(_DEGREES), highest))
            degrees = sorted({min(degree, highest) for degree in _DEGREES})
            by_row += [((name,), polynomials[:, : degree + 1]) for degree in degrees]
            for_pairs[name] = polynomials[:, : _INTERACTION_DEGREE + 1]
        elif 0 < highest < _MOST_SHAPES:
            for_pairs[name] = np.eye(len(distinct))[ranks]
            by_row.append(((name,), for_pairs[name]))
    for (first, left), (second, right) in combinations(for_pairs.items(), 2):
        if (left.shape[1] - 1) * (right.shape[1] - 1) <= _MOST_SHAPES:
            by_row.append(((first, second), (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)))
    row_counts = np.bincount(condition)[:, None]
    return [(columns, sums_by(condition, shape) / row_counts) for columns, shape in by_row]


def new_directions(shapes: np.ndarray, regression: Regression, besides: np.ndarray | None = None) -> np.ndarray:
    """Return an orthonormal basis of the weighted `shapes` that neither the fit nor the basis `besides` could absorb."""
    unfitted = regression.unfitted(orthonormal(np.sqrt(regression.weights)[:, None] * shapes))
    if besides is not None:
        unfitted = unfitted - besides @ (besides.T @ unfitted)
    # These singular values are the sines of the principal angles between the shapes and the fitted directions.
    basis, new_shares, _ = np.linalg.svd(unfitted, full_matrices=False)
    return np.asarray(basis[:, new_shares > _LEAST_NEW_SHARE])


def search_patterns(regression: Regression, shapes: Shapes, finest: Columns) -> Search[Columns]:
    """Find what each pattern explains. An interaction is credited only with what its two columns do not explain alone.

    `finest` names the main column and the grouping with the most groups, if there is pooling. Their interaction is a
    separate trend in each group.
    """
    total = regression.squares
    parts = []  # for each pattern: its columns, its squares and degrees of freedom, and those of the rest
    bases: dict[Columns, np.ndarray] = {}  # of the widest pattern along each column
    for columns, shape in shapes:
        alone = np.empty((len(shape), 0))
        if len(columns) == 2:
            alone = orthonormal(np.hstack([bases[(column,)] for column in columns]))
        basis = new_directions(shape, regression, alone)
        bases[columns] = basis
        squares = np.sum((regression.residual @ basis) ** 2)
        rest = total.total - squares - np.sum((regression.residual @ alone) ** 2)
        parts.append((columns, squares, basis.shape[1], rest, total.dof - basis.shape[1] - alone.shape[1]))
    main = finest[:1]
    if main in bases:
        common = bases[main] / np.sqrt(regression.weights)[:, None]
        means = replace(regression.means, directions=np.hstack([regression.means.directions, common]))
        with_trends = np.column_stack([means.group_directions, dict(shapes)[main][:, 1]])
        before = Regression(means, regression.spread).squares
        after = Regression(replace(means, group_directions=with_trends), regression.spread).squares
        parts.append((finest, max(before.total - after.total, 0.0), before.dof - after.dof, after.total, after.dof))
    parts = [part for part in parts if part[2] > 0]
    squares, dof, rest, rest_dof = np.array([part[1:] for part in parts], float).reshape(-1, 4).T
    weight = np.full(len(parts), regression.weights.sum())
    return Search([part[0] for part in parts], squares, dof, rest, rest_dof, weight)


def search_groups(regression: Regression, groupings: list[Groups]) -> Search[str]:
    """Find each pooled group's part of the sum of squares. The `groupings` give the group of each condition."""
    names = []
    columns = np.column_stack([regression.residual**2, regression.freedom, regression.weights])
    sums = [np.empty((0, columns.shape[1]))]
    for groups in groupings:
        present, member = np.unique(groups.member, return_inverse=True)
        of_groups = sums_by(member, columns)
        is_tested = (present != NO_GROUP) & (of_groups[:, 1] > _LEAST_FREEDOM)
        names += [f"{groups.name} {groups.labels[group]}" for group in present[is_tested]]
        sums.append(of_groups[is_tested])
    squares, dof, weight = np.vstack(sums).T
    # The parts of groups that share fitted directions can be worth less than one degree of freedom. Scale those up.
    scale = np.maximum(1 / dof, 1.0)
    return _against_the_others(regression, names, squares * scale, dof * scale, weight)


def search_conditions(regression: Regression) -> Search[int]:
    """Find how much the sum of squares would fall if each condition in turn were left out."""
    tested = np.flatnonzero(regression.freedom > _LEAST_FREEDOM)
    freedom = regression.freedom[tested]
    squares = regression.residual[tested] ** 2 / freedom
    weight = regression.weights[tested] * freedom
    return _against_the_others(regression, tested.tolist(), squares, np.ones(len(tested)), weight)


def _against_the_others[Place](
    regression: Regression, places: list[Place], squares: np.ndarray, dof: np.ndarray, weight: np.ndarray
) -> Search[Place]:
    """Return a search in which each place is compared with all that lies outside it."""
    total = regression.squares
    return Search(places, squares, dof, total.total - squares, total.dof - dof, weight)
