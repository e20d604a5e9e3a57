"""The counts' distribution in PyTensor: the forward recursion for its density, and random draws."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from exceedance.models.hmm.operation import ForwardBackward
from exceedance.models.hmm.parameters import ParameterLayout
from exceedance.models.hmm.stable import log_choose, log_rising, logsumexp


class HiddenMarkovCounts:
    """The counts' distribution, given the logits of Equation 4 and the transitions."""

    def __init__(self, layout: ParameterLayout) -> None:
        self.layout = layout

    def logp(
        self,
        y: Any,
        logits: Any,
        log_trans: Any,
        logit_rho: Any,
        n: Any,
        unknown: Any,
        *kernel: Any,
    ) -> Any:
        """log p(y_t | earlier days) for each day. Stations without a count add nothing."""
        n = n - unknown
        if kernel:
            theta, x, z, first = kernel
            terms = ForwardBackward(self.layout)(theta, x, z, y, n, first)[0]
        else:
            terms = self.forward(log_trans, self.log_emissions(y, n, logits, logit_rho))
        return terms + log_choose(n, y).sum(axis=1)

    def log_emissions(self, y: Any, n: Any, logits: Any, logit_rho: Any) -> Any:
        """Equation 4 on (time, state), without the binomial coefficients."""
        log_p = -pt.softplus(-logits)
        log_q = -pt.softplus(logits)
        y = y[:, None, :]
        n = n[:, None, :]
        if not self.layout.dispersed:
            return (y * log_p + (n - y) * log_q).sum(axis=2)
        log_size = -logit_rho  # α + β = (1 − ρ) / ρ
        rising = log_rising(log_size + log_p, y) + log_rising(log_size + log_q, n - y)
        return (rising - log_rising(log_size, n)).sum(axis=2)

    def forward(self, log_trans: Any, log_emit: Any) -> Any:
        """The scan: Equations 10 to 12 on the log scale, as each day's term."""
        if self.layout.states == 1 or not self.layout.memory:
            return logsumexp(log_trans[:, 0] + log_emit, axis=1)

        def step(trans: Any, emit: Any, log_alpha: Any) -> Any:
            return logsumexp(log_alpha[:, None] + trans, axis=0) + emit

        # The first day's rows are alike, so the distribution before it does not matter.
        before = pt.full((self.layout.states,), -np.log(self.layout.states))
        log_alpha = pytensor.scan(
            step, sequences=[log_trans, log_emit], outputs_info=[before], return_updates=False
        )
        return pt.diff(pt.concatenate([pt.zeros(1), logsumexp(log_alpha, axis=1)]))

    def draw(self, logits: Any, log_trans: Any, logit_rho: Any, n: Any, *_: Any) -> Any:
        """A path of states, and then the counts."""
        days = logits.shape[0]
        below = pt.exp(log_trans).cumsum(axis=2)[..., :-1]
        onward = (pm.Uniform.dist(size=(days,))[:, None, None] >= below).sum(axis=2)
        path = pytensor.scan(
            lambda into, state: into[state],
            sequences=[onward],
            outputs_info=[pt.zeros((), "int64")],
            return_updates=False,
        )
        logit = logits[pt.arange(days), path]
        share = pt.sigmoid(logit)
        if self.layout.dispersed:
            size = pt.exp(-logit_rho[path])
            share = pm.Beta.dist(size * share, size * pt.sigmoid(-logit))
        return pm.Binomial.dist(n, share)
