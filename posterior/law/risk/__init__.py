"""A forecast's probabilities of phases and exceedances."""
