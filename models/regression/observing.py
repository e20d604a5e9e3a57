"""How a regression's graph holds and observes its target, zeros included."""

from typing import Any

import numpy as np

from exceedance.models.regression.design import RegressionDesign
from exceedance.models.regression.scaling import Parameters


def target_scaling(design: RegressionDesign) -> tuple[Any, Any, Any]:
    """The centre, scale and floor as data, so that the graph of other days needs no compiling."""
    import pymc as pm

    graph = pm.modelcontext(None)
    training = design.training
    if "target_scaling" not in graph.named_vars:
        values = np.array([training.centre, training.scale, training.floor or 0])
        pm.Data("target_scaling", values, shape=(3,))
    return graph["target_scaling"][0], graph["target_scaling"][1], graph["target_scaling"][2]


def target_scale(design: RegressionDesign) -> Any:
    return target_scaling(design)[1]


def observed(name: str, values: np.ndarray, **labels: Any) -> dict[str, Any]:
    """The keywords that observe `values`. A day whose value is NaN can be drawn, but not scored."""
    import pymc as pm

    data = pm.Data(f"{name}_values", np.nan_to_num(values), dims=labels.get("dims"))
    data.set_value(values.astype(data.dtype))
    return {"observed": data, **labels}


def concentration(
    name: str, family: Any, p: Parameters, design: RegressionDesign, power: int = 1, **labels: Any
) -> Any:
    """Observe y = max(X, 0) ** power, where X has the PyMC distribution `family` with `p`.

    A reading of zero is censored at the floor, half the least positive training
    value, and gets the mean density there. A target that has been negative is X itself.
    """
    import pymc as pm
    import pytensor.tensor as pt

    if design.training.floor is None:
        return family(name, **p, **observed(name, design.y, **labels))

    def of(values: Any, **size: Any) -> Any:
        return family.dist(**dict(zip(p, values, strict=True)), **size)

    def draw(floor: Any, *values: Any) -> Any:
        return pt.maximum(of(values[:-1], size=values[-1]), 0) ** power

    def density(y: Any, values: Any) -> Any:
        if power == 1:
            return pm.logp(of(values), y)
        root = y ** (1 / power)
        return pm.logp(of(values), root) - pt.log(power * root ** (power - 1))

    def logp(y: Any, floor: Any, *values: Any) -> Any:
        if (
            design.for_fitting and not (design.y <= 0).any()
        ):  # the censored part need not be compiled
            return density(y, values)
        zeros = pt.nonzero(y <= 0)
        there = of([pt.broadcast_to(value, y.shape)[zeros] for value in values])
        mass = pm.logcdf(there, floor ** (1 / power)) - pt.log(floor)
        terms = density(pt.where(y <= 0, 1, y), values)[zeros].set(mass)
        return terms if power == 1 else pt.where(y < 0, -np.inf, terms)

    *_, floor = target_scaling(design)
    data = observed(name, design.y, **labels)
    return pm.CustomDist(name, floor, *p.values(), dist=draw, logp=logp, **data)
