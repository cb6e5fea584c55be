"""Formulas such as "sex + log(dose) + (1 | registry)", read by formulaic.

formulaic has no syntax for pooled terms, so they are taken out by its tokenizer and each side of the bar is parsed as
a formula in itself. It also runs Python for a term such as log(dose), so anything but arithmetic on columns is refused
before it is run.
"""

import ast
import re
import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cache, partial, update_wrapper
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from infer.support.messages import InputError, listed, unknown
from infer.terms.base import is_numeric, level_text, levels_of

if TYPE_CHECKING:  # formulaic is slow to import, and most fits have no formula
    import formulaic
    from formulaic.parser.types import Term, Token

MOST_FITTED = 1000  # parameters in one fit: the search for a mode costs their number cubed
# These limits keep a mistyped formula from taking minutes or all the memory. No real formula comes near them.
_MOST_CHARACTERS = 500
_MOST_COLUMNS = 4 * MOST_FITTED
_LARGEST_NUMBER = 1e12
_LARGEST_DEGREE = 20
_LARGE_POWER = re.compile(r"(\*\*|\^)\s*(?![\d.]{1,4}(?![\d.])(?!\s*(\*\*|\^)))")

_FUNCTIONS = ("C", "I", "log", "log10", "log2", "exp", "sqrt", "center", "scale", "poly", "bs")
_OPERATORS = (ast.UnaryOp, ast.USub, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.Compare, ast.cmpop)
_STRUCTURE = (ast.Expression, ast.Load, ast.keyword, ast.Name)
_HOW_TO_POOL = (
    "write a pooled term in brackets and add it to the others, as in 'sex + (1 | registry)' or 'x + (x | lab)'."
)


class FormulaError(InputError):
    """A formula cannot be used. The message is the second half of a sentence that begins by naming the formula."""


@dataclass(frozen=True)
class PooledPart:
    """A term such as (x | a:b): the formula of what differs between groups, and the columns that name the groups."""

    expression: str
    grouping: tuple[str, ...]


def split(formula: str, frame: pd.DataFrame) -> tuple[str, list[PooledPart]]:
    """Return the fixed part of a formula and its pooled parts. (1 | a/b) gives two: (1 | a) and (1 | a:b)."""
    if (
        not isinstance(formula, str)
        or len(formula) > _MOST_CHARACTERS
        or _LARGE_POWER.search(formula.replace("** ", "**"))
    ):
        raise FormulaError("write a short formula such as 'sex + log(dose)'.")
    formula = formula.strip().removeprefix("~")
    if "|" not in formula:
        return formula, []
    fixed = formula
    parts: list[PooledPart] = []
    for opening, bar, closing in reversed(_pooled_spans(formula)):
        before, after = formula[:opening].rstrip(), formula[closing + 1 :].lstrip()
        if before[-1:] not in ("", "+") or after[:1] not in ("", "+"):
            raise FormulaError(_HOW_TO_POOL)
        groupings = _groupings(formula[bar + 1 : closing], frame)
        parts = [PooledPart(formula[opening + 1 : bar], grouping) for grouping in groupings] + parts
        fixed = f"{fixed[:opening]}1{fixed[closing + 1 :]}"
    return fixed, parts


def _pooled_spans(formula: str) -> list[tuple[int, int, int]]:
    """Return the positions of the opening bracket, the bar and the closing bracket of each pooled term."""
    spans = []
    openings: list[int] = []
    bar = None
    for token in _tokens(formula):
        position = token.source_start or 0
        kind = token.kind.value if token.kind else None
        if kind == "context" and token.token == "(":
            openings.append(position)
        elif kind == "context" and token.token == ")" and openings:
            opening = openings.pop()
            if bar is not None and not openings:
                spans.append((opening, bar, position))
                bar = None
        elif kind == "operator" and "|" in token.token:
            if token.token != "|" or len(openings) != 1 or bar is not None:
                raise FormulaError(_HOW_TO_POOL)
            bar = position
    if bar is not None:
        raise FormulaError(_HOW_TO_POOL)
    return spans


def _tokens(formula: str) -> list["Token"]:
    from formulaic.parser.algos import tokenize

    try:
        return list(tokenize(formula))
    except Exception as error:  # formulaic's errors have no common base
        raise _unreadable(error) from None


def _groupings(text: str, frame: pd.DataFrame) -> list[tuple[str, ...]]:
    """Return the sets of columns that the right side of a bar stands for."""
    groupings = []
    for term in _terms(text):
        if str(term) == "1":
            continue
        if any(factor.eval_method.value != "lookup" for factor in term.factors):
            raise FormulaError("after the bar, give only columns, as in (1 | lab), (1 | lab:day) or (1 | lab/day).")
        groupings.append(tuple(_columns_of(term, frame)))
    if not groupings:
        raise FormulaError(_HOW_TO_POOL)
    return groupings


def _terms(text: str) -> list["Term"]:
    from formulaic import Formula

    try:
        return [term for term in Formula(text) if term.factors]
    except Exception as error:  # formulaic's errors have no common base
        raise _unreadable(error) from None


def _unreadable(error: Exception) -> FormulaError:
    return FormulaError(f"{str(error).splitlines()[0]} Write it like 'sex + log(dose)'.")


def _columns_of(term: "Term", frame: pd.DataFrame) -> list[str]:
    """Return the columns that a term reads, having checked that they exist and have no gaps."""
    columns = []
    for factor in term.factors:
        if factor.eval_method.value == "lookup":
            columns.append(factor.expr)
        elif factor.eval_method.value == "python":
            columns += _names_in_code(factor.expr)
    for column in columns:
        if column not in frame:
            raise FormulaError(str(unknown("column", column, frame.columns)))
        if frame[column].isna().any():
            raise FormulaError(f"{column} is missing at {frame.index.name or 'row'} {frame[column].isna().idxmax()}.")
    return list(dict.fromkeys(columns))


def _names_in_code(code: str) -> list[str]:
    """Return the columns in an expression such as log(dose + 1), which must be plain arithmetic."""
    refusal = FormulaError(
        f"a term may use only columns, numbers, arithmetic and {listed(_FUNCTIONS, len(_FUNCTIONS))}."
    )
    quoted = re.findall(r"`([^`]*)`", code)
    try:
        nodes = list(ast.walk(ast.parse(re.sub(r"`[^`]*`", " _quoted ", code).strip(), mode="eval")))
    except SyntaxError:
        raise refusal from None
    if re.search(r"[\"'#]", code) or not all(map(_is_allowed, nodes)):
        raise refusal
    functions = [node.func for node in nodes if isinstance(node, ast.Call)]
    names = [node.id for node in nodes if isinstance(node, ast.Name) and node not in functions]
    return quoted + [name for name in names if not (quoted and name == "_quoted")]


def _is_allowed(node: ast.AST) -> bool:
    if isinstance(node, ast.Constant):
        return isinstance(node.value, int | float) and abs(node.value) < _LARGEST_NUMBER
    if isinstance(node, ast.BinOp):  # arithmetic on numbers alone could take for ever, as 9**9**9 does
        return any(isinstance(part, ast.Name) for part in ast.walk(node))
    if isinstance(node, ast.Call):
        options = [*node.args[1:], *(keyword.value for keyword in node.keywords)]
        return getattr(node.func, "id", None) in _FUNCTIONS and all(map(_is_small_whole_number, options))
    return isinstance(node, _OPERATORS + _STRUCTURE)


def _is_small_whole_number(node: ast.AST) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, int) and node.value <= _LARGEST_DEGREE


@dataclass(frozen=True)
class Block:
    """The columns of a design matrix that come from one term of a formula, and the data columns behind them."""

    indices: list[int]
    variables: frozenset[str]


class Regressors:
    """The columns of numbers that a formula without pooled terms makes of a table, less the intercept.

    A factor gives an indicator for each level but the first. `values` holds the columns for the data, `labels` their
    names, such as "sex=M", and `factors` the data columns whose values are levels.
    """

    def __init__(self, formula: str, frame: pd.DataFrame) -> None:
        from formulaic import Formula

        terms = _terms(formula)
        self.has_intercept = bool(terms) and str(terms[0]) == "1"
        terms = [term for term in terms if str(term) != "1"]
        variables = {term: _columns_of(term, frame) for term in terms}
        self.columns = tuple(dict.fromkeys(name for names in variables.values() for name in names))
        self._levels: dict[str, list[Hashable]] = {
            name: levels_of(frame[name]) for name in self.columns if not is_numeric(frame[name])
        }
        self.factors = tuple(name for name in self.columns if name in self._levels or _is_in_c(name, formula))
        self._codes = {name: set(frame[name]) for name in self.factors if name not in self._levels}
        self._check_size(list(variables.values()), frame)
        if not terms:
            self.values = np.empty((len(frame), 0))
            self.labels: list[str] = []
            self.blocks: list[Block] = []
            return
        matrix = self._materialise(Formula(["1", *terms]), frame)
        self._spec = matrix.model_spec
        self.values = matrix.to_numpy(float)[:, 1:]
        self.labels = [
            re.sub(r"(?:C\((\w+)\)|(\w+))\[(?:T\.)?(.*?)\]", r"\1\2=\3", name) for name in matrix.columns[1:]
        ]
        self.blocks = [
            Block([index - 1 for index in indices], frozenset(variables[term]))
            for term, indices in self._spec.term_indices.items()
            if term in variables and indices
        ]

    def at(self, frame: pd.DataFrame) -> np.ndarray:
        """Return the same columns for other rows."""
        if not self.labels:
            return np.empty((len(frame), 0))
        for name, codes in self._codes.items():
            if unseen := set(frame[name]) - codes:
                raise FormulaError(
                    f"C({name}) has no effect for {name} = {level_text(unseen.pop())}, which the data lack. "
                    f"Use a value that they have, or fit a slope or bs({name}, df=4) instead."
                )
        return np.asarray(self._materialise(self._spec, frame).to_numpy(float)[:, 1:])

    def _check_size(self, variables: list[list[str]], frame: pd.DataFrame) -> None:
        counts = {name: frame[name].nunique() for name in self.factors}
        widths = [np.prod([float(counts.get(name, 1)) for name in names]) for names in variables]
        if sum(widths) > _MOST_COLUMNS or max(counts.values(), default=0) > MOST_FITTED:
            raise FormulaError(
                f"a factor has {max(counts.values()):,} levels, and the limit is {MOST_FITTED:,} fitted parameters. "
                "Use fewer levels, or pool them with (1 | COLUMN)."
            )

    def _materialise(self, formula: "formulaic.Formula | formulaic.ModelSpec", frame: pd.DataFrame) -> pd.DataFrame:
        data = frame[list(self.columns)].reset_index(drop=True)
        for name in self.columns:
            if name in self._levels:
                data[name] = self._as_factor(name, data[name])
            elif name not in self.factors:
                data[name] = data[name].astype(float)  # a product of whole numbers could overflow
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):  # what is not finite is refused below
                warnings.filterwarnings("error", module="formulaic")
                matrix = formula.get_model_matrix(data, context=_own_functions(), na_action="ignore")
        except Exception as error:  # formulaic's errors have no common base
            raise FormulaError(str(error).splitlines()[0]) from None
        if not np.isfinite(matrix.to_numpy(float)).all():
            raise FormulaError("a term is not finite in some row, as with the log of zero. Change the formula.")
        return matrix

    def _as_factor(self, name: str, values: pd.Series) -> pd.Categorical:
        unseen = set(values) - set(self._levels[name])
        if unseen:
            raise unknown(f"value of {name}", unseen.pop(), self._levels[name])
        return pd.Categorical(values.astype(object), self._levels[name])


@cache
def _own_functions() -> dict[str, object]:
    """Return the functions that formulaic lacks, or that differ here.

    Beyond the data a spline keeps its last value, as effects of calendar time do. Its slope there rests on few rows.
    """
    from formulaic.transforms import basis_spline

    return {"sqrt": np.sqrt, "bs": update_wrapper(partial(basis_spline, extrapolation="clip"), basis_spline)}


def _is_in_c(column: str, formula: str) -> bool:
    """Return whether the formula makes a factor of this column, as in C(dose)."""
    return bool(re.search(rf"C\(\W*{re.escape(column)}\W*[,)]", formula))


def mentions(formulas: list[str], column: str) -> bool:
    """Return whether any of the formulas names this column."""
    pattern = re.compile(rf"(?<![\w.]){re.escape(column)}(?![\w.(])")
    return any(pattern.search(str(formula)) for formula in formulas)
