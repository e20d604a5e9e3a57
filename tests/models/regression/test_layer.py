from itertools import product

import numpy as np
import pytest

from exceedance.models.regression import layer
from exceedance.models.regression.predictor import activation


def predictors(x, first, second):
    totals = first @ x
    units = second.shape[1]
    return totals[units:] + second @ activation(totals[:units])


def slopes(total, weights):
    """By a complex step, which is exact to rounding."""
    steps = 1e-20j * np.eye(weights.size).reshape(-1, *weights.shape)
    return np.reshape([total(weights + step).imag / 1e-20 for step in steps], weights.shape)


@pytest.mark.slow
@pytest.mark.parametrize(("outputs", "days"), [(1, 1), (2, 37)])
def test_the_gradient_is_right_at_sizes_that_do_not_fill_a_block(outputs, days):
    rng = np.random.default_rng(0)
    for units, terms in product(range(1, 6), range(2, 7)):
        x = rng.normal(size=(terms, days)).astype("float32")
        first = rng.normal(size=(units + outputs, terms))
        second = rng.normal(size=(outputs, units))
        upstream = rng.normal(size=(outputs, days))

        found, *kept = layer._forward(x, first, second)
        by_first, by_second = layer._backward(x, second, *kept, upstream)

        def total(first, second, x=x, upstream=upstream):
            return (upstream * predictors(x, first, second)).sum()

        np.testing.assert_allclose(found, predictors(x, first, second), atol=1e-4)
        np.testing.assert_allclose(
            by_first, slopes(lambda w, v=second: total(w, v), first), atol=1e-4
        )
        np.testing.assert_allclose(
            by_second, slopes(lambda v, w=first: total(w, v), second), atol=1e-4
        )
