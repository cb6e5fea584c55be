"""Lifetimes that pass through states: solved as a Markov chain where the laws allow, and otherwise by Laplace transform."""
