"""The Lifetime base, waiting times and combinators."""
