"""Make a `Problem` from a model, a table and options, and refuse those that do not go together."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from infer.problem.coding import Coding, Recoding
from infer.problem.design_notes import notices_about, warnings_about
from infer.problem.problem import Problem
from infer.problem.scaling import ScaledQuantity, by_reported_name, scalable_in, with_stand_ins
from infer.problem.sharing import shared
from infer.problem.slots import Link, Name, Slot, names_of
from infer.problem.variation import Groupings, Variation, is_stated, variation_of
from infer.responses import likelihood_for
from infer.responses.likelihood import DECLARED, Likelihood
from infer.responses.options import Options
from infer.support.messages import InputError, listed, unknown
from infer.tables.base import Table
from infer.terms import fixed as fixed_effects
from infer.terms.base import Declaration, is_numeric
from infer.terms.formula import MOST_FITTED
from infer.terms.pooled import Pool, PooledTerm, pools_of
from likelihoods.interface import Leaf, Model, Path, Prior, path_text, to_spec

MOST_EFFECTS = 10_000  # of pooled groups: their draws must fit in memory
# Each step of the sampler handles every pair of effects from two groupings, so their product is limited too.
MOST_PAIRS_OF_EFFECTS = 1_000_000


@dataclass(frozen=True)
class _Parameters:
    """Some scalar parameters, with the labels of those that are entries of lists and the scales of the declared ones."""

    leaves: list[Leaf]
    labels: dict[Path, str]
    scales: dict[Path, float]

    def __add__(self, other: "_Parameters") -> "_Parameters":
        return _Parameters(self.leaves + other.leaves, self.labels | other.labels, self.scales | other.scales)

    @property
    def names(self) -> dict[Path, Name]:
        return names_of([leaf.path for leaf in self.leaves], self.labels)


def build_problem(
    model: Model, table: Table, options: Options, priors: Mapping[str, Prior] | None = None, refinement: int = 0
) -> Problem:
    """Join a model to a table. `priors` are those of a saved fit by name, and take the place of today's defaults."""
    _check_inputs(model, table)
    likelihood = likelihood_for(table, model, options)
    to_spec([likelihood.model, options.keywords()])  # refuses PyTensor variables
    inputs = _columns_read(likelihood)
    basic = _of_model(likelihood, inputs) + _declared(likelihood.declarations(), likelihood)
    variations = _variations(likelihood, basic)
    pools = pools_of([term for variation in variations for term in variation.pooled])
    _check_pools(pools)
    of_terms = [declaration for variation in variations for declaration in variation.fixed_declarations()]
    of_terms += [
        declaration for variation in variations for term in variation.pooled for declaration in term.declarations()
    ]
    of_terms += [declaration for pool in pools for declaration in pool.declarations()]
    parameters = basic + _declared(of_terms, likelihood)
    _check_given(likelihood, parameters)
    slots = _slots(likelihood, parameters, priors or {})
    slot_of = {leaf.path: index for index, slot in enumerate(slots) for leaf in slot.leaves}
    problem = Problem(
        likelihood=likelihood,
        refinement=refinement,
        leaves=tuple(parameters.leaves),
        names=parameters.names | _names_of_factors(variations),
        inputs=inputs,
        variations=variations,
        pools=pools,
        height_terms=_height_terms(likelihood, variations, pools),
        slots=slots,
        slot_of=slot_of,
        coding=_coding(variations, pools, slot_of, len(slots)),
        builder=build_problem,
    )
    return shared(replace(problem, notices=tuple(notices_about(problem)), warnings=tuple(warnings_about(problem))))


def rebuilt(
    problem: Problem, table: Table | None = None, options: Options | None = None, refinement: int | None = None
) -> Problem:
    """Return the problem with something changed. Parameters keep their priors, but effects get those of their new design."""
    priors = {str(slot.name): slot.prior.copy() for slot in problem.slots if slot.role != "effect"}
    return build_problem(
        problem.model,
        problem.table if table is None else table,
        options or problem.options,
        priors,
        problem.refinement if refinement is None else refinement,
    )


def _check_inputs(model: Model, table: Table) -> None:
    if not isinstance(model, Model):
        hint = f" Call it: {model.__name__}(...)." if isinstance(model, type) else ""
        raise InputError(f"{model!r} is not a model from likelihoods.{hint}")
    overlapping = table.settings.get("overlapping")
    if overlapping:
        raise InputError(
            f"The groups in {overlapping[0]} of {table.source} overlap, so fitting them together would count cases twice. "
            f"Select one with --where, or fit each with batch --by."
        )


# The parameters


def _columns_read(likelihood: Likelihood[Model]) -> dict[Path, str]:
    """Return the column of each parameter that is read from the data. The second entry of a list reads `column_2`."""
    table = likelihood.table
    unused = likelihood.unused()
    columns = {}
    for leaf in likelihood.model.walk_leaves():
        if leaf.value is not None or not leaf.parameter.column or leaf.path in unused:
            continue
        position = leaf.path[-1]
        column = leaf.parameter.column
        if isinstance(position, int) and position > 0:
            column = f"{column}_{position + 1}"
        if column not in likelihood.frame or not is_numeric(likelihood.frame[column]):
            raise InputError(
                f"{table.source} has no numeric column {column!r}. Add it, or give {path_text(leaf.path)} a value."
            )
        _check_domain(table, column, leaf)
        columns[leaf.path] = column
    _check_exposure_ages(table, list(columns.values()))
    return columns


def _check_domain(table: Table, column: str, leaf: Leaf) -> None:
    """Refuse a row whose value the parameter cannot take."""
    if column not in table:
        return
    values = table.frame[column]
    table.refuse(values.isna(), f"{column} is missing. Fill it in or remove the row")
    for extreme in (values.min(), values.max()):
        try:
            leaf.parameter.accept_one(float(extreme), column)
        except InputError as error:
            table.refuse(values == extreme, f"{error} Correct it")


def _check_exposure_ages(table: Table, columns: list[str]) -> None:
    """Refuse a window that ends before it starts, and exposures that are out of order or overlap."""
    read = {column for column in columns if column in table}
    previous_end = np.zeros(len(table))
    for number in range(1, len(read) + 1):
        suffix = f"_{number}" if number > 1 else ""
        dose, start, end, at = (f"exposure{part}{suffix}" for part in ("", "_from", "_to", "_at"))
        if at in read:
            start = end = at
        if not {start, end} <= read:
            continue
        has_dose = table[dose] > 0 if dose in read else np.full(len(table), True)  # without one, the ages are not used
        table.refuse(
            has_dose & (table[end] < table[start]),
            f"{end} ({{{end}:g}}) is before {start} ({{{start}:g}}). Give the ages at which exposure began and ended",
        )
        table.refuse(
            has_dose & (table[start] < previous_end),
            f"{start} ({{{start}:g}}) is before the end of the previous exposure. "
            "Put the exposures in order of age, with no overlap",
        )
        previous_end = np.where(has_dose, table[end], previous_end)


def _of_model(likelihood: Likelihood[Model], inputs: Mapping[Path, str]) -> _Parameters:
    """Return the model's parameters, less those that are unused or read from the data."""
    model = likelihood.model
    left_out = likelihood.unused() | set(inputs)
    labels = {
        prefix + path: label
        for prefix, node in model.walk_nodes()
        for path, label in node.fitting_hints.labels().items()
    }
    return _Parameters([leaf for leaf in model.walk_leaves() if leaf.path not in left_out], labels, {})


def _declared(declarations: Sequence[Declaration], likelihood: Likelihood[Model]) -> _Parameters:
    """Return a leaf for each declaration, holding any number or prior that the user gave for it."""
    by_name: dict[str, list[Declaration]] = {}
    for declaration in declarations:
        by_name.setdefault(declaration.name, []).append(declaration)
    parameters = _Parameters([], {}, {})
    for name, entries in by_name.items():
        checker = copy.copy(entries[0].parameter)
        checker.name = name
        given = likelihood.options.parameters.get(name)
        if entries[0].label is None:
            value = checker.accept_one(checker.default if given is None else given, name)
            parameters.leaves.append(Leaf((DECLARED, name), checker, value, likelihood.model))
            continue
        for index, (entry, value) in enumerate(zip(entries, checker.accept_list(given, len(entries)), strict=True)):
            path = (DECLARED, name, index)
            parameters.leaves.append(Leaf(path, entry.parameter, value, likelihood.model))
            parameters.labels[path] = str(entry.label)
            parameters.scales[path] = entry.scale
    return parameters


def _check_given(likelihood: Likelihood[Model], parameters: _Parameters) -> None:
    """Refuse a number or prior for a parameter that the fit does not have."""
    valid = list(dict.fromkeys(str(leaf.path[1]) for leaf in parameters.leaves if leaf.path[0] == DECLARED))
    for name, given in likelihood.options.parameters.items():
        if name not in valid and not (isinstance(given, list) and not given):
            raise unknown(f"parameter of {likelihood.table.kind} data with {likelihood.noise} noise", name, valid)


def _default_prior(leaf: Leaf, likelihood: Likelihood[Model]) -> Prior:
    return leaf.parameter.default_prior(leaf.owner, likelihood.scale_for(leaf.path))


def _slots(likelihood: Likelihood[Model], parameters: _Parameters, saved: Mapping[str, Prior]) -> tuple[Slot, ...]:
    """Return a slot for each parameter that is fitted. Those that hold the same Prior object share one."""
    ties: dict[Prior | Path, list[Leaf]] = {}
    for leaf in parameters.leaves:
        if leaf.value is None or isinstance(leaf.value, Prior):
            ties.setdefault(leaf.value or leaf.path, []).append(leaf)
    if len(ties) > MOST_FITTED:
        raise InputError(f"That is {len(ties):,} fitted parameters; the limit is {MOST_FITTED:,}. Use fewer groups.")
    names = parameters.names
    slots = []
    for leaves in ties.values():
        first = leaves[0]
        default = _default_prior(first, likelihood)
        stated = first.value if isinstance(first.value, Prior) and first.value.family else None
        prior = saved.get(str(names[first.path])) or stated or default
        for leaf in leaves:
            leaf.parameter.accept_one(prior, str(names[leaf.path]))
        link = Link(*prior.support)
        if link.is_linear:
            link = replace(link, scale=parameters.scales.get(first.path, 1.0))
        slots.append(Slot(names[first.path], prior, default, tuple(leaves), link))
    return tuple(slots)


# Formulas


def _variations(likelihood: Likelihood[Model], parameters: _Parameters) -> tuple[Variation, ...]:
    """Return a variation for each formula. It applies to the parameters that are named and to any tied to them."""
    options = likelihood.options
    names = parameters.names
    groupings: Groupings = {}
    variations = []
    for name, formula in options.vary.items():
        named = [leaf for leaf in parameters.leaves if name in (names[leaf.path].variable, str(names[leaf.path]))]
        quantity = None if named else _quantity_named(name, likelihood.model, names)
        if quantity:
            named = [quantity.factor(likelihood.model)]
        shared_priors = [leaf.value for leaf in named if isinstance(leaf.value, Prior)]
        tied = [leaf for leaf in parameters.leaves if any(leaf.value is prior for prior in shared_priors)]
        leaves = list(dict.fromkeys(named + tied))
        defaults = [_default_prior(leaf, likelihood) for leaf in leaves]
        variation = variation_of(
            name, formula, leaves, likelihood.frame, defaults, _coding_of(name, options), groupings, quantity
        )
        likelihood.check_variation(variation.moved, variation.columns)
        variations.append(variation)
    return tuple(variations)


def _quantity_named(name: str, model: Model, names: Mapping[Path, Name]) -> ScaledQuantity:
    """Return the quantity that a name in `vary` stands for, if it is not one of the parameters in `names`."""
    quantities = scalable_in(model)
    if name in quantities:
        return quantities[name]
    valid = list(dict.fromkeys([*quantities, *(full.variable for full in names.values())]))
    if name in by_reported_name(with_stand_ins(model), lambda _, node: node.fitting_hints.derived()):
        raise InputError(
            f"{name} follows from the parameters, and cannot be varied by itself. "
            f"You can vary {listed(valid, len(valid))}."
        )
    raise unknown("parameter to vary", name, valid)


def _names_of_factors(variations: Sequence[Variation]) -> dict[Path, Name]:
    """Return a name for the factor on each varied quantity that is not a parameter."""
    return {variation.quantity.path: Name(f"{variation.name}_ratio") for variation in variations if variation.quantity}


def _coding_of(name: str, options: Options) -> fixed_effects.Coding:
    """Return how the fixed effects on a parameter are to be fitted."""
    if options.choices.get("coding") == "reference":
        return "reference"
    given = options.parameters.get(f"{name}_effect")
    # Even a default Prior in a list may tie one effect to another.
    may_be_tied = isinstance(given, list | tuple) and any(isinstance(entry, Prior) for entry in given)
    return "stated" if is_stated(given) or may_be_tied else "balanced"


def _check_pools(pools: Sequence[Pool]) -> None:
    names = listed(pool.grouping.name for pool in pools)
    count = sum(len(pool.terms) * pool.grouping.count for pool in pools)
    if count > MOST_EFFECTS:
        raise InputError(f"That is {count:,} effects of {names}; the limit is {MOST_EFFECTS:,}. Use fewer groups.")
    pairs = sum(first.size * second.size for first, second in combinations(pools, 2))
    if pairs > MOST_PAIRS_OF_EFFECTS:
        raise InputError(
            f"The effects of {names} make {pairs:,} pairs; the limit is {MOST_PAIRS_OF_EFFECTS:,}. "
            "Use fewer groups, or pool over one of them."
        )


def _height_terms(
    likelihood: Likelihood[Model], variations: Sequence[Variation], pools: Sequence[Pool]
) -> tuple[PooledTerm, ...]:
    """Return, for each pool that has one, the one intercept that sets the curve's height beside others that set its shape."""
    anchor = likelihood.anchor() if pools else None
    if anchor is None or not anchor.time:
        return ()
    heights = {variation.name for variation in variations if [leaf.path for leaf in variation.leaves] in anchor.heights}
    heights &= {variation.name for variation in variations if len(variation.leaves) == 1}
    terms = []
    for pool in pools:
        intercepts = [term for term in pool.terms if not term.slope]
        on_height = [term for term in intercepts if term.parameter in heights]
        if len(on_height) == 1 and len(intercepts) > 1:
            terms.append(on_height[0])
    return tuple(terms)


def _coding(
    variations: Sequence[Variation], pools: Sequence[Pool], slot_of: Mapping[Path, int], slot_count: int
) -> Coding:
    recodings = []
    for variation in variations:
        fixed = variation.fixed
        if fixed and fixed.balanced:
            effects = [slot_of[DECLARED, fixed.name, index] for index in range(len(fixed.labels))]
            bases = sorted({slot_of[path] for path in variation.centred})
            recodings.append(Recoding(effects, bases, fixed.to_reported, fixed.reference))
    units = [np.full(pool.grouping.width, term.unit) for pool in pools for term in pool.terms]
    return Coding(slot_count, tuple(recodings), np.concatenate([np.empty(0), *units]))
