"""The parametric bootstrap of Equation 25."""

import numpy as np

from exceedance.inference.hmm.em import Climb, Penalty, climb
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
    tops = [top for batch in done for top in batch]
    thetas = matched(np.array([top.theta for top in tops]), theta, series)
    return thetas, np.array([top.converged for top in tops])


def _refits(
    numbers: range, theta: np.ndarray, series: CountArrays, penalty: Penalty, seed: int
) -> list[Climb]:
    chain, tops = HiddenChain.of(theta, series), []
    for number in numbers:
        simulated = chain.simulated(stream(seed, "bootstrap", number)).series
        # The estimate may lie on a plateau of separation, which a replicate must be able to leave.
        drawn_in = climb(theta, simulated, penalty.at_least(0.01), tolerance=1e-3, plain_steps=3)
        tops.append(climb(drawn_in.theta, simulated, penalty, tolerance=1e-6))
    return tops
