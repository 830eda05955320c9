"""How much evidence quiet rows give, and whether a baseline can be trusted."""
