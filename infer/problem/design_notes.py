"""What the user should know about how a model has been joined to a table, before any number is computed."""

import pandas as pd

from infer.problem.conditions import in_words, is_factor
from infer.problem.problem import Problem
from infer.responses.likelihood import DECLARED
from infer.support.messages import listed

_MOST_CODES = 12  # a column with a few consecutive whole numbers probably holds codes of groups
_LEVELS_SHOWN = 3


def notices_about(problem: Problem) -> list[str]:
    """Return what was assumed."""
    notices = [*problem.likelihood.notices, *_about_variations(problem)]
    for column in problem.covariates:
        if is_fitted_as_slope(problem, column) and _looks_like_codes(problem.frame[column]):
            notices.append(slope_text(column))
    if (
        "experiment" in problem.frame
        and "experiment" not in problem.covariates
        and problem.frame.experiment.nunique() > 1
    ):
        notices.append(
            "The parameters' intervals take the response to be the same in every experiment. A contrast allows for it "
            "varying; to allow for that here, add (1 | experiment) to a formula of --vary."
        )
    doubtful = [name for name in ignored_groups(problem) if not problem.display.sets_apart(name)]
    if doubtful:
        notices.append(f"Rows that differ in {listed(doubtful)} share one curve. If unwanted, use --where or --vary.")
    return notices


def warnings_about(problem: Problem) -> list[str]:
    """Return the reasons to think that the fit will not answer the user's question."""
    return [
        *_about_similar_labels(problem),
        *problem.likelihood.warnings,
        *_about_mixed_groups(problem),
        *_about_shape_without_height(problem),
    ]


def _about_variations(problem: Problem) -> list[str]:
    anchor = problem.likelihood.anchor() if problem.height_terms else None
    notices = []
    for variation in problem.variations:
        if anchor and any(term in problem.height_terms for term in variation.pooled):
            name = variation.name
            time = f"{anchor.time:.3g} {problem.display.time_unit or ''}".strip()
            notices.append(f"{name} is that of a typical group; {name}_spread is the sd of the log hazard at {time}.")
        else:
            notices.append(variation.notice())
        notices += variation.notices
    return list(dict.fromkeys(notices))


def is_fitted_as_slope(problem: Problem, column: str) -> bool:
    """Return whether a column has more than two values, and a formula takes them for numbers and not for groups."""
    is_in_a_formula = any(column in variation.columns for variation in problem.variations)
    return is_in_a_formula and not is_factor(problem, column) and problem.frame[column].nunique() > 2


def slope_text(column: str) -> str:
    """Return the sentences which say that a column is fitted as a slope, and how to fit it as groups."""
    return f"{column} is fitted as a number, with a slope. If its values are names of groups, write C({column}) in the formula."


def _looks_like_codes(values: pd.Series) -> bool:
    count = values.nunique()
    return bool(
        count <= _MOST_CODES
        and values.min() in (0, 1)
        and values.max() - values.min() == count - 1
        and not (values % 1).any()
    )


def ignored_groups(problem: Problem) -> list[str]:
    """Return the columns that seem to name groups, but that nothing varies by."""
    return [name for name in problem.display.groups() if name not in problem.covariates]


def _about_mixed_groups(problem: Problem) -> list[str]:
    distinct = [name for name in ignored_groups(problem) if problem.display.sets_apart(name)]
    if not distinct:
        return []
    levels = listed(map(in_words, problem.frame[distinct[0]].unique()), _LEVELS_SHOWN)
    return [
        f"Rows that differ in {listed(distinct)} ({levels}) share one curve, which may describe none of them. "
        "Select one with --where, let parameters differ with --vary, or fit each with batch --by."
    ]


def _about_similar_labels(problem: Problem) -> list[str]:
    """Warn of labels that differ only in case or spacing, in any column whose labels make groups."""
    warnings = []
    for column in dict.fromkeys([*problem.covariates, *problem.table.labels]):
        if column not in problem.frame or problem.frame[column].dtype.kind != "O":
            continue
        spellings: dict[str, list[str]] = {}
        for label, count in problem.frame[column].value_counts().items():
            rows = "row" if count == 1 else "rows"
            spellings.setdefault("".join(str(label).casefold().split()), []).append(f"{label!r} ({count:,} {rows})")
        alike = [listed(labels) for labels in spellings.values() if len(labels) > 1]
        if alike:
            warnings.append(
                f"Some labels of {column} differ only in case or spacing, and are fitted as different groups: "
                f"{'; '.join(alike[:_LEVELS_SHOWN])}. If they are one group, correct the table and fit it again."
            )
    return warnings


def _about_shape_without_height(problem: Problem) -> list[str]:
    """Warn if groups may differ in the shape of their hazard but not in its height, since one will stand in for the other."""
    anchor = problem.likelihood.anchor() if problem.variations else None
    if anchor is None or not anchor.time:
        return []
    heights = [path for paths in anchor.heights for path in paths]
    fitted_heights = [path for path in heights if path in problem.slot_of]
    height_varies_by = set()
    shapes: dict[str, list[str]] = {}
    for variation in problem.variations:
        is_height = [path in heights for path in variation.moved]
        # A quantity of shape may move a height parameter too, in order to keep the height as it was.
        if all(is_height) if variation.quantity else any(is_height):
            height_varies_by.update(variation.columns)
        elif variation.leaves[0].path[0] != DECLARED:
            for column in variation.columns:
                shapes.setdefault(column, []).append(variation.name)
    if not fitted_heights:
        return []
    height = problem.names[fitted_heights[-1]]
    return [
        f"{listed(names)} may differ by {column}, but the height of the curve may not. Any difference in height will then "
        f"appear as a false difference in {listed(names)}. Unless the heights are known to be equal, let {height} vary too."
        for column, names in shapes.items()
        if column not in height_varies_by
    ]
