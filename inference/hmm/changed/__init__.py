"""A subclass's hidden Markov model, whose states and counts come from its own graph."""
