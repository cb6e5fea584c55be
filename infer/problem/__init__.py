"""A model, a table, priors and formulas, joined into a log density."""
