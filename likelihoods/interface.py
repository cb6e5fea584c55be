"""What fitting needs of any model. `infer` reaches the model tree through this module alone.

- `Model` is a tree. `walk_nodes` and `walk_leaves` list its parts and its parameters, `with_values` puts numbers,
  arrays or tensors in their place, and `finest_level` says whether it is computed by quadrature.
- `Model.fitting_hints` holds what one node knows that makes a fit faster or its report fuller: see `Hints`.
- `to_spec` and `from_spec` turn a model into plain data and back.

The curves themselves come from `Lifetime.curves_at`, `DoseResponse.log_survival_at` and `System.unit_laws`.
"""

from likelihoods._fields import DOMAINS, Count, Parameter, Part, log_normal
from likelihoods._model import Chart, Derived, Hints, Leaf, Model, Path, kebab, path_text
from likelihoods._prior import Prior, parse_prior
from likelihoods._spec import exported_models, from_spec, to_spec

__all__ = [
    "DOMAINS", "Chart", "Count", "Derived", "Hints", "Leaf", "Model", "Parameter", "Part", "Path", "Prior",
    "exported_models", "from_spec", "kebab", "log_normal", "parse_prior", "path_text", "to_spec",
]  # fmt: skip
