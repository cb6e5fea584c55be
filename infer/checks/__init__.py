"""Can the result be believed? Goodness of fit, identifiability and cross-validation."""
