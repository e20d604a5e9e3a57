"""The parametric bootstrap of Equation 25."""

import numpy as np

from exceedance.inference.hmm.em import Optimum, Penalty, run_em
from exceedance.inference.parallel import map_tasks
from exceedance.models.draws import stream
from exceedance.models.hmm.chain import HiddenChain
from exceedance.models.hmm.kernels import CountArrays
from exceedance.models.hmm.parameters import matched

_PER_TASK = 10


def replicate_estimates(
    theta: np.ndarray,
    series: CountArrays,
    penalty: Penalty,
    *,
    replicates: int,
    seed: int,
    progress: bool | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Estimates from counts simulated at `theta`, with its state labels, and which converged."""
    batches = [range(i, min(i + _PER_TASK, replicates)) for i in range(0, replicates, _PER_TASK)]
    done = map_tasks(
        _refits, batches, theta, series, penalty, seed, label="Bootstrap", progress=progress
    )
    optima = [optimum for batch in done for optimum in batch]
    thetas = matched(np.array([optimum.theta for optimum in optima]), theta, series)
    return thetas, np.array([optimum.converged for optimum in optima])


def _refits(
    numbers: range, theta: np.ndarray, series: CountArrays, penalty: Penalty, seed: int
) -> list[Optimum]:
    chain = HiddenChain.of(theta, series)
    optima = []
    for number in numbers:
        simulated = chain.simulated(stream(seed, "bootstrap", number)).series
        # A replicate must be able to leave a flat region, where separation may put the estimate.
        shrunk = run_em(theta, simulated, penalty.at_least(0.01), tolerance=1e-3, plain_steps=3)
        optima.append(run_em(shrunk.theta, simulated, penalty, tolerance=1e-6))
    return optima
