"""Inputs that several families of models share."""
