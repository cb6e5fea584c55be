"""Parameters that depend on columns of the table: link(value) = link(base) + columns × effects."""

import ast
import math
import re
import warnings
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from infer.problem.slots import Link
from infer.support.messages import InputError, listed, unknown
from likelihoods import math as xp
from likelihoods.interface import DOMAINS, Leaf, Parameter, Prior
from likelihoods.math import Array, Numeric

if TYPE_CHECKING:
    from formulaic import Formula, ModelSpec

MOST_FITTED = 1000
_FUNCTIONS = ("C", "I", "log", "log10", "log2", "exp", "sqrt", "center", "scale", "poly", "bs")
_SYNTAX = (
    ast.Expression,
    ast.Load,
    ast.keyword,
    ast.UnaryOp,
    ast.USub,
    ast.Add,
    ast.Sub,
    ast.Mult,
    ast.Div,
    ast.Pow,
    ast.cmpop,
)


class Variation:
    """One formula. Numeric terms are centred, so the base is the value at their means and at each factor's first level."""

    def __init__(self, name: str, formula: str, leaves: Sequence[Leaf], frame: pd.DataFrame) -> None:
        self.name, self.formula, self.leaves = name, formula, list(leaves)
        self._fail = f"Cannot vary {name} by {formula!r}"
        fixed, self.group = self._split(frame)
        parsed, self._fixed = self._parse(fixed, frame)
        self.columns = list(dict.fromkeys([*self._fixed, *filter(None, [self.group])]))
        for column in self.columns:
            if frame[column].isna().any():
                raise InputError(
                    f"{self._fail}: {column} is missing at {frame.index.name or 'row'} {frame[column].isna().idxmax()}."
                )
        self._levels = {
            column: levels_of(frame[column]) for column in self._fixed if frame[column].dtype.kind not in "if"
        }
        counts = [frame[column].nunique() for column in self._fixed if column in (*self._levels, *self.factors)]
        if (math.prod(counts) if re.search(r"[:*/]", fixed) else sum(counts)) > 4 * MOST_FITTED or max(
            counts, default=0
        ) > MOST_FITTED:
            raise InputError(
                f"{self._fail}: a factor has {max(counts):,} levels, and the limit is {MOST_FITTED:,} fitted parameters. "
                "Use fewer levels, or pool them with (1 | COLUMN)."
            )
        matrix = self._materialise(parsed, frame)
        self._spec, values = matrix.model_spec, matrix.to_numpy(float)[:, 1:]
        self.labels = [
            re.sub(r"(?:C\((\w+)\)|(\w+))\[(?:T\.)?(.*?)\]", r"\1\2=\3", label) for label in matrix.columns[1:]
        ]
        rank = np.linalg.matrix_rank(values - values.mean(axis=0)) if values.size else 0
        if rank < max(len(self.labels), bool(self._fixed) or not self.group):
            raise InputError(f"{self._fail}: its terms are constant or repeat each other in these rows. Remove one.")
        indicators = np.isin(values, (0, 1)).all(axis=0)
        self._centres, self._spreads = (
            np.where(indicators, 0, values.mean(axis=0)),
            np.where(indicators, 1, 2 * values.std(axis=0)),
        )
        self.matrix = values - self._centres
        if any(leaf.value == 0 and leaf.parameter.domain != "real" for leaf in leaves):
            raise InputError(f"{self._fail}: it is fixed at zero. Free it with a Prior, or --prior {name}=default.")

    @property
    def factors(self) -> list[str]:
        named = [name for name in self.columns if re.search(rf"C\(\W*{re.escape(name)}\W*[,)]", self.formula)]
        return [*named, *filter(None, [self.group])]

    @property
    def link(self) -> Link:
        return Link(*DOMAINS[self.leaves[0].parameter.domain][:2])

    def terms_of(self, column: str) -> list[int]:
        """The fixed effects that involve this column."""
        return [n - 1 for name, places in self._spec.variable_indices.items() if name == column for n in places]

    @property
    def variable(self) -> str:
        return f"{self.name}_effect"

    @property
    def notice(self) -> str:
        link = {"real": "additive", "probability": "on the logit scale"}.get(
            self.leaves[0].parameter.domain, "on the log scale"
        )
        centred = [
            f"{label} = {centre:.5g}" for label, centre in zip(self.labels, self._centres, strict=True) if centre
        ]
        at = centred + (["the level of each factor that has no effect listed"] if not all(self._centres) else [])
        if self.group:
            where = f" at {listed(at)}" * bool(at)
            return (
                f"{self.name} is that of a typical {self.group}{where}; its effects and {self.name}_spread are {link}."
            )
        return f"{self.name} is its value at {listed(at)}; {self.variable} is {link}."

    def width(self, scale: float) -> float:
        """The sd of an effect's default prior: for a level, or for a change of two sd in a number."""
        first = self.leaves[0]
        if first.parameter.domain != "real":
            return 2
        return dict(first.parameter.default_prior(first.owner, scale).arguments).get("sigma", 2)

    def parameters(self, scale: float) -> list[Parameter]:
        """One for each fixed effect."""
        sigmas = [float(f"{self.width(scale) / each:.3g}") for each in self._spreads]
        return [Parameter(Prior("Normal", mu=0, sigma=sigma), domain="real") for sigma in sigmas]

    def shift(self, effects: Sequence[Numeric], frame: pd.DataFrame | None) -> Numeric:
        """What the fixed effects add, on the link's scale, in each row of the frame or of the data."""
        matrix = self.matrix
        if frame is not None and effects:
            matrix = self._materialise(self._spec, frame).to_numpy(float)[:, 1:] - self._centres
        return xp.total([effect * matrix[:, n] for n, effect in enumerate(effects)])

    def apply(self, leaf: Leaf, base: Numeric, shift: Numeric) -> Array:
        link = Link(*DOMAINS[leaf.parameter.domain][:2])
        return link.value(link.free(base) + shift)

    def _split(self, frame: pd.DataFrame) -> tuple[str, str | None]:
        """The fixed terms, and the column of any (1 | column). formulaic has no such term."""
        if not isinstance(self.formula, str) or "|" not in re.sub(r"`[^`]*`", "", self.formula):
            return self.formula, None
        found = re.fullmatch(
            r"\s*~?(?:([^|]*)\+)?\s*\(\s*1\s*\|([^|()]*|\s*`[^`]*`\s*)\)\s*(?:\+([^|]*))?", self.formula[:501]
        )
        if not found:
            raise InputError(
                f"{self._fail}: pool over one column, as in 'sex + (1 | registry)'. Slopes cannot be pooled."
            )
        if (column := found[2].strip().strip("`")) not in frame:
            raise InputError(f"{self._fail}. {unknown('column', column, frame.columns)}")
        return " + ".join(filter(None, found.group(1, 3))) or "1", column

    def _parse(self, formula: str, frame: pd.DataFrame) -> tuple["Formula", list[str]]:
        """formulaic runs Python for a term such as log(dose), so anything but arithmetic on columns is refused first."""
        from formulaic import Formula

        if (
            not isinstance(formula, str)
            or len(formula) > 500
            or re.search(r"(\*\*|\^)\s*(?![\d.]{1,4}(?![\d.])(?!\s*(\*\*|\^)))", formula.replace("** ", "**"))
        ):
            raise InputError(f"{self._fail}: write a short formula such as 'sex + log(dose)'.")
        try:
            parsed = Formula(formula.strip().removeprefix("~"))
            factors = [factor for term in parsed for factor in term.factors]
        except Exception as error:  # formulaic's errors have no common base
            raise InputError(f"{self._fail}: {str(error).splitlines()[0]} Write it like 'sex + log(dose)'.") from None
        if not factors or str(next(iter(parsed))) != "1":
            raise InputError(f"{self._fail}: keep the intercept, which is {self.name} itself.")
        columns = [factor.expr for factor in factors if factor.eval_method.value == "lookup"]
        for factor in (factor for factor in factors if factor.eval_method.value == "python"):
            columns += self._names_in(factor.expr)
        for column in columns:
            if column not in frame:
                raise InputError(f"{self._fail}. {unknown('column', column, frame.columns)}")
        return parsed, list(dict.fromkeys(columns))

    def _names_in(self, code: str) -> list[str]:
        quoted = re.findall(r"`([^`]*)`", code)
        refused = InputError(
            f"{self._fail}: a term may use only columns, numbers, arithmetic and {listed(_FUNCTIONS, 20)}."
        )
        try:
            nodes = list(ast.walk(ast.parse(re.sub(r"`[^`]*`", " _quoted ", code).strip(), mode="eval")))
        except SyntaxError:
            raise refused from None
        called = [node.func for node in nodes if isinstance(node, ast.Call)]
        for node in nodes:
            number = isinstance(node, ast.Constant) and isinstance(node.value, int | float) and abs(node.value) < 1e12
            arithmetic = isinstance(node, ast.BinOp) and any(isinstance(each, ast.Name) for each in ast.walk(node))
            small = not isinstance(node, ast.Call) or all(
                isinstance(each, ast.Constant) and isinstance(each.value, int) and each.value <= 20
                for each in [*node.args[1:], *(keyword.value for keyword in node.keywords)]
            )
            if not (number or arithmetic or isinstance(node, (*_SYNTAX, ast.Name, ast.Call, ast.Compare))) or not small:
                raise refused
        if any(getattr(function, "id", None) not in _FUNCTIONS for function in called) or re.search(r"[\"'#]", code):
            raise refused
        return quoted + [
            node.id
            for node in nodes
            if isinstance(node, ast.Name) and node not in called and not (quoted and node.id == "_quoted")
        ]

    def _materialise(self, formula: "Formula | ModelSpec", frame: pd.DataFrame) -> pd.DataFrame:
        data = frame[self._fixed].reset_index(drop=True)
        for column, levels in self._levels.items():
            if strange := set(data[column]) - set(levels):
                raise unknown(f"value of {column}", strange.pop(), levels)
            data[column] = pd.Categorical(data[column].astype(object), levels)
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):  # what is not finite is refused below
                warnings.filterwarnings("error", module="formulaic")
                matrix = formula.get_model_matrix(data, context={"sqrt": np.sqrt}, na_action="ignore")
        except Exception as error:
            raise InputError(f"{self._fail}: {str(error).splitlines()[0]}") from None
        if not np.isfinite(matrix.to_numpy(float)).all():
            raise InputError(
                f"{self._fail}: a term is not finite in some row, as with the log of zero. Change the formula."
            )
        return matrix


def levels_of(values: pd.Series) -> list[Hashable]:
    """Those that occur: in a categorical's own order, false before true, and otherwise in order of appearance."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return list(values.cat.remove_unused_categories().cat.categories)
    return sorted(values.unique().tolist()) if values.dtype.kind == "b" else values.unique().tolist()
