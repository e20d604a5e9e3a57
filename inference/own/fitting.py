"""The family of all users' own models."""

from exceedance.inference import generic
from exceedance.inference.family import Family
from exceedance.inference.own.fit import fit_own, own_fit, own_from_draws

FAMILY = Family(own_fit, generic.METHODS, fit_own, own_from_draws)
