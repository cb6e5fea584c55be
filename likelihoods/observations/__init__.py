"""How a model's curve becomes the probability of what was recorded."""
