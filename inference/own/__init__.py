"""Fits of a user's own model, which has a graph and nothing else."""
