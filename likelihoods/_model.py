"""The base of every model: an immutable tree whose leaves are fixed, fitted or symbolic parameters."""

import copy
import inspect
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import ClassVar, Self, cast

import numpy as np

from likelihoods import math as xp
from likelihoods._fields import Count, Entry, Field, Given, Parameter, Part, Value, entries_of
from likelihoods._prior import Prior, number
from likelihoods.errors import InputError, unknown
from likelihoods.math import Array, Numeric

Path = tuple[str | int, ...]  # argument names and list positions, from the root
type Scaling = Callable[[Numeric], dict[Path, Numeric]]  # from a factor to the new values of some parameters
DEEPEST = 12


@dataclass(frozen=True, eq=False)
class Leaf:
    """One scalar parameter, where it sits, and what it was given: a number, a Prior, None or a variable."""

    path: Path
    parameter: Parameter
    value: Value
    owner: "Model"


@dataclass(frozen=True)
class Derived:
    """A quantity that follows from the parameters: its value on an unbounded scale, and the way back."""

    value: Numeric
    back: Callable[[Array], Array]  # takes NumPy arrays and PyTensor variables alike
    unit: str = ""


@dataclass(frozen=True)
class Chart:
    """Better coordinates in which to sample some positive parameters. A model's `_chart` returns one.

    paths: the parameters, each as a tuple such as ("level",).
    to_logs: turns a list of coordinates into the logs of the parameters, and the log Jacobian.
    from_logs: turns the logs of the parameters into the coordinates.

    >>> lk.Chart([("level",), ("power",)], lambda x: ([x[0] - x[1], x[1]], 0.0), lambda y: [y[0] + y[1], y[1]])
    """

    paths: list[Path]
    to_logs: Callable[[list[Array]], tuple[list[Array], Numeric]]
    from_logs: Callable[[list[np.ndarray]], list[np.ndarray]]


@dataclass(frozen=True)
class Hints:
    """What one node of a model tells the fitting code. Paths are relative to that node.

    A model supplies each by overriding the member of the same name with an underscore in front; all are optional.
    """

    levels: Callable[[], list[list[Path]]]
    exchangeable: Callable[[], list[tuple[Path, ...]]]
    chart: Callable[[Collection[Path]], Chart | None]
    guesses: Callable[[float, Collection[Path]], dict[Path, float]]
    twins: Callable[[], tuple[Path, Path] | None]
    derived: Callable[[], dict[str, Derived]]
    scalings: Callable[[], dict[str, Scaling]]
    title: Callable[[list[str]], str]
    labels: Callable[[], dict[Path, str]]
    redundant: int
    hides_fast_stages: bool
    orders_stages: bool
    citation: str


class Model:
    """The base class of every model. To write your own, subclass `Lifetime` or `DoseResponse`.

    A model is immutable. Give each parameter a number to fix it, a `Prior` or nothing to fit it, or a PyTensor variable.

    >>> isinstance(lk.Weibull(), lk.Model)
    True
    """

    declared_fields: ClassVar[dict[str, Field[Entry]]] = {}
    _citation: ClassVar[str] = ""
    _words: ClassVar[str] = ""  # its name in a sentence
    _hides_fast_stages: ClassVar[bool] = False  # data can then bound the number of stages only from below
    _orders_stages: ClassVar[bool] = False  # gives meaning to the order of its parts' exchangeable parameters
    __signature__: ClassVar[inspect.Signature]

    def __init_subclass__(cls) -> None:
        cls._words = vars(cls).get("_words", "")  # a subclass is another model
        own = {name.removesuffix("_"): value for name, value in vars(cls).items() if isinstance(value, Field)}
        cls.declared_fields = {**cls.declared_fields, **own}
        arguments, by_name = [], False
        for name, field in cls.declared_fields.items():
            variadic = isinstance(field, Part) and field.variadic
            by_name |= variadic or name in cls.size_fields()
            kind = inspect.Parameter.KEYWORD_ONLY if by_name else inspect.Parameter.POSITIONAL_OR_KEYWORD
            if variadic:
                arguments.append(inspect.Parameter(name, inspect.Parameter.VAR_POSITIONAL))
            elif not name.startswith("_"):
                arguments.append(inspect.Parameter(name, kind, default=field.default))
        cls.__signature__ = inspect.Signature(arguments)

    @classmethod
    def size_fields(cls) -> set[str]:
        """The names of the arguments that say how long a list is."""
        return {field.length for field in cls.declared_fields.values() if field.length}

    def __init__(self, *args: Given, **kwargs: Given) -> None:
        title = type(self).__name__
        if strange := [name for name in kwargs if name not in self.__signature__.parameters]:
            raise unknown(f"{title} parameter", strange[0], self.__signature__.parameters)
        try:
            given = self.__signature__.bind(*args, **kwargs).arguments
            sizes = {name: self._size(name, given) for name in sorted(self.size_fields())}
            for name, field in self.declared_fields.items():
                is_size = name in sizes and isinstance(field, Count)
                vars(self)[name] = (
                    sizes[name] if is_size else field.accept(given.get(name), sizes.get(field.length or ""))
                )
            depths = [sum(isinstance(step, str) for step in path) for path, _ in self.walk_nodes()]
            if max(depths) > DEEPEST:
                raise InputError(f"models nest at most {DEEPEST} deep. Put steps of one kind side by side.")
            self._check()
        except (InputError, TypeError) as error:
            raise InputError(f"{title}: {error}") from None

    def _size(self, name: str, given: dict[str, Given]) -> int:
        field = self.declared_fields[name]
        if not isinstance(field, Count):
            return len(entries_of(given.get(name)) or ())
        lists = [each for each in self.declared_fields.values() if each.length == name]
        lengths = [
            len(found) + each.shorter for each in lists if (found := entries_of(given.get(each.name))) is not None
        ]
        count = given.get(name) if given.get(name) is not None else lengths[0] if lengths else field.default
        if count is None:
            raise InputError(f"give {name} (the number of them), or {lists[0].name} as a list.")
        return field.accept_one(count, name)

    def _check(self) -> None:
        """Refuse arguments that are valid alone but not together."""

    def check_structure(self) -> None:
        """Refuse parts that do not go together. Call it after `with_values` has changed more than numbers."""
        for *_, part in self.walk_entries():
            if isinstance(part, Model):
                part.check_structure()
        self._check()

    def __setattr__(self, name: str, value: Given) -> None:
        raise AttributeError(f"Models are immutable: make a new {type(self).__name__} to change {name}.")

    # The tree

    @property
    def _values(self) -> dict[str, Entry]:
        return {name: vars(self)[name] for name in self.declared_fields}

    def walk_entries(self) -> Iterator[tuple[Path, Field[Entry], Entry]]:
        """This node's own arguments, with lists taken apart: the path, declaration and value of each."""

        def flatten(path: Path, field: Field[Entry], value: Entry) -> Iterator[tuple[Path, Field[Entry], Entry]]:
            if isinstance(value, tuple):
                for n, entry in enumerate(value):
                    yield from flatten((*path, n), field, entry)
            else:
                yield path, field, value

        for name, field in self.declared_fields.items():
            yield from flatten((name,), field, vars(self)[name])

    def walk_nodes(self, prefix: Path = ()) -> Iterator[tuple[Path, "Model"]]:
        """This model and every model inside it, each with its path."""
        yield prefix, self
        for path, _, value in self.walk_entries():
            if isinstance(value, Model):
                yield from value.walk_nodes(prefix + path)

    def walk_leaves(self, prefix: Path = ()) -> Iterator[Leaf]:
        """Every scalar parameter, those of its parts included."""
        for path, field, value in self.walk_entries():
            if isinstance(value, Model):
                yield from value.walk_leaves(prefix + path)
            elif isinstance(field, Parameter):
                yield Leaf(prefix + path, field, cast("Value", value), self)

    def with_values(self, values: Mapping[Path, Entry], prefix: Path = ()) -> Self:
        """A copy with the entries at these paths replaced, unchecked. Arrays stand for a value per row."""

        def rebuild(path: Path, value: Entry) -> Entry:
            if path in values:
                return values[path]
            if isinstance(value, tuple):
                return tuple(rebuild((*path, n), entry) for n, entry in enumerate(value))
            return value.with_values(values, path) if isinstance(value, Model) else value

        twin = copy.copy(self)
        vars(twin).update({name: rebuild((*prefix, name), value) for name, value in self._values.items()})
        return twin

    def parameter_values(self, unused: Collection[Path] = ()) -> list[Numeric]:
        """Every parameter's value; an error if one has yet to be fitted."""
        leaves = [leaf for leaf in self.walk_leaves() if leaf.path not in unused]
        values = [leaf.value for leaf in leaves if leaf.value is not None and not isinstance(leaf.value, Prior)]
        if len(values) < len(leaves):
            names = ", ".join(path_text(leaf.path) for leaf in leaves if isinstance(leaf.value, Prior | None))
            raise InputError(f"{self} has no value for {names}. Give numbers, or fit it with infer.fit.")
        return values

    @property
    def differs_by_row(self) -> bool:
        """Whether some parameter holds an array, with a value for each row of data."""
        return any(getattr(leaf.value, "ndim", 0) for leaf in self.walk_leaves())

    # What a model may tell the fitting code. Paths are relative to the model.

    @property
    def fitting_hints(self) -> Hints:
        """What this node tells the fitting code."""
        return Hints(**{each.name: getattr(self, f"_{each.name}") for each in fields(Hints)})

    def _levels(self) -> list[list[Path]]:
        """Sets of parameters that, scaled together, move the whole curve one way; the most nearly linear first."""
        return []

    def _exchangeable(self) -> list[tuple[Path, ...]]:
        """Units whose labels can be swapped without changing the model. They are sorted by their first path."""
        return []

    def _chart(self, fitted: Collection[Path]) -> Chart | None:
        """`fitted` are the paths of the parameters that are fitted on their own, on the log scale."""
        return None

    def _guesses(self, scale: float, fitted: Collection[Path]) -> dict[Path, float]:
        """Where else to start looking for the mode, given the data's time scale. The model holds its priors' medians."""
        return {}

    @property
    def _redundant(self) -> int:
        """How many of its fitted parameters add no freedom, by construction."""
        return 0

    def _title(self, parts: list[str]) -> str:
        """The model in words, as they would stand inside a sentence, given those for its parts."""
        name = self._words or type(self).__name__
        return f"{name} ({', '.join(dict.fromkeys(parts))})" if parts else name

    def _labels(self) -> dict[Path, str]:
        """Names for the entries of a list, in place of their positions."""
        return {}

    def _twins(self) -> tuple[Path, Path] | None:
        """Two parameters that some kinds of data cannot tell apart, even when swapped on their own."""
        return None

    def _derived(self) -> dict[str, Derived]:
        """Further quantities worth reporting, by name."""
        return {}

    def _scalings(self) -> dict[str, Scaling]:
        """How to multiply each quantity that `vary` may name, other than a parameter, while the others stay fixed."""
        return {}

    def _as_if_fitted(self) -> Self:
        """With an arbitrary array for each parameter that has no value yet, to ask which formula a fit will use."""
        free = {
            leaf.path: leaf.value or leaf.path for leaf in self.walk_leaves() if isinstance(leaf.value, Prior | None)
        }
        stand_ins = {key: np.array(0.25) for key in free.values()}  # tied parameters share one
        return self.with_values({path: stand_ins[key] for path, key in free.items()})

    def own_finest_level(self) -> int | None:
        """The finest affordable level of `kernels.refinement`, if this node's own formula is approximate."""
        return None

    @property
    def finest_level(self) -> int:
        """The finest affordable level of `kernels.refinement`; zero if the whole model is exact."""
        levels = [node.own_finest_level() for _, node in self._as_if_fitted().walk_nodes()]
        return min((level for level in levels if level is not None), default=0)

    @property
    def fixed_count(self) -> float | None:
        """The fixed number of stages or targets, if the model has one."""
        counts = [value for name in ("stages", "targets") if isinstance(value := vars(self).get(name), int | float)]
        inside = [
            v.fixed_count for _, _, v in self.walk_entries() if isinstance(v, Model) and v.fixed_count is not None
        ]
        return (counts + inside + [None])[0]

    # Printing and equality

    def shortest_arguments(self) -> dict[str, Entry]:
        """The arguments of the shortest call that makes this model."""

        def left_out(field: Field[Entry], value: Entry) -> bool:
            if isinstance(value, tuple):
                return all(left_out(field, entry) for entry in value)
            if isinstance(field, Part) and field.missing is not None and value == field.missing():
                return True
            return value is None or (isinstance(value, int | float) and value == field.default)

        kept = {name: value for name, value in self._values.items() if not left_out(self.declared_fields[name], value)}
        for name, field in self.declared_fields.items():
            if name in kept and field.length and isinstance(self.declared_fields[field.length], Count):
                kept.pop(field.length, None)
        sizes = {
            name: kept.pop(name) for name in list(kept) if name in self.size_fields() and isinstance(kept[name], int)
        }
        return sizes | kept

    def __repr__(self) -> str:
        uses = Counter(leaf.value for leaf in self.walk_leaves() if isinstance(leaf.value, Prior))
        named: dict[Prior, str] = {}

        def text(value: Entry) -> str:
            if isinstance(value, Model):
                parts: list[str] = []
                for name, entry in value.shortest_arguments().items():
                    if isinstance(entry, tuple) and getattr(value.declared_fields[name], "variadic", False):
                        parts += map(text, entry)
                    else:
                        parts.append(f"{name}={text(entry)}")
                return f"{type(value).__name__}({', '.join(parts)})"
            if isinstance(value, tuple):
                return f"[{', '.join(map(text, value))}]"
            if isinstance(value, dict):
                return f"{{{', '.join(f'{key!r}: {text(entry)}' for key, entry in value.items())}}}"
            if isinstance(value, Prior) and uses[value] > 1:
                if value in named:
                    return named[value]
                named[value] = f"tied{len(named) + 1}"
                return f"({named[value]} := {value!r})"
            return number(value) if isinstance(value, float) else repr(value)

        return text(self)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Model) or type(other) is not type(self):
            return False
        symbolic = any(xp.is_symbolic(leaf.value) for leaf in self.walk_leaves())
        return self is other if symbolic else repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(repr(self))


def levels_of(part: Model, *prefix: str | int) -> list[list[Path]]:
    """A part's `_levels`, as paths from the model that holds it at `prefix`."""
    return [[(*prefix, *path) for path in level] for level in part.fitting_hints.levels()]


def levels_of_all(name: str, parts: Sequence[Model]) -> list[list[Path]]:
    """`_levels` for a list of parts: one that moves them all, then those of each."""
    each = [levels_of(part, name, n) for n, part in enumerate(parts)]
    return [[path for levels in each if levels for path in levels[-1]], *(level for levels in each for level in levels)]


def swappable(name: str, parts: Sequence[Model]) -> list[tuple[Path, ...]]:
    """Units for `_exchangeable` from a list of parts: those with the commonest structure, keyed by their last parameter."""

    def structure(part: Model) -> tuple[list[tuple[Path, type]], list[Path]]:
        return [(path, type(node)) for path, node in part.walk_nodes()], [leaf.path for leaf in part.walk_leaves()]

    shapes = [structure(part) for part in parts]
    commonest = max(shapes, key=shapes.count)
    paths = commonest[1][::-1]
    return [tuple((name, n, *path) for path in paths) for n, shape in enumerate(shapes) if shape == commonest]


def title(model: Model, counts: bool = True) -> str:
    """As in "Armitage-Doll, 6 stages"."""

    def words(node: Model) -> str:
        entries = list(node.walk_entries())
        text = node.fitting_hints.title([words(value) for _, _, value in entries if isinstance(value, Model)])
        for path, _, value in entries:
            if counts and path in (("stages",), ("targets",)) and isinstance(value, int | float):
                text += f", {value:g} {str(path[0])[: -1 if value == 1 else None]}"
        return text

    text = words(model)
    return text[0].upper() + text[1:]


def kebab(name: str) -> str:
    """A constructor's name on the command line."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "-", name).lower()


def path_text(path: Path) -> str:
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in path).lstrip(".")
