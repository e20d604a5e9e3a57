"""What a subclass of `SpaceTimeGP` has changed, read from its graph's named variables.

Maps and forecasts condition a Gaussian field on the readings. They hold for any priors, and for
any graph that gives the readings the density of `model.py`'s equations at its own parameters.
"""

from typing import Any, NoReturn

import numpy as np
import xarray as xr
from scipy import stats

from exceedance.core.errors import ExceedanceError, held_warnings
from exceedance.inference import graph as graphs
from exceedance.inference.field import one_step
from exceedance.inference.fit import Fit
from exceedance.models.draws import spread_draws
from exceedance.models.field.design import FieldDesign, conformed
from exceedance.models.field.model import SpaceTimeGP, initial_values
from exceedance.models.field.parameters import FieldParameters
from exceedance.models.field.priors import Normal, coefficient_prior, covariance_priors
from exceedance.models.field.training import FieldTraining
from exceedance.models.labels import labels_of

_PRIOR_DRAWS = 2000


class OtherLikelihoodFit(Fit):
    """A fit of a subclass of `SpaceTimeGP` whose readings follow other equations."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        """Refused, since it rests on the equations that the subclass has changed."""
        raise ExceedanceError(
            f"{type(self.model).__name__} gives the readings another density than SpaceTimeGP's "
            "equations do at its named parameters. Maps, forecasts and updates condition that "
            "Gaussian field, so they would be of another model. They stay if a subclass changes "
            "priors or the correlation, fixes parameters, or adds terms as covariates. If an "
            "earlier release saved this fit, fit it again."
        )

    interpolate = marginals = forecast = cross_validate = update = _refuse


def has_shipped_priors(model: SpaceTimeGP) -> bool:
    return model._accelerated and model._inherits("parameters", SpaceTimeGP)


def with_constants(posterior: xr.Dataset, graph: Any, training: FieldTraining) -> xr.Dataset:
    """With the parameters that the graph holds as data, as it does after `pm.do`."""
    priors = {"beta": coefficient_prior(training)} | covariance_priors(training)
    sample = {dim: posterior.sizes[dim] for dim in ("chain", "draw")}
    for variable in graph.data_vars:
        if prior := priors.get(variable.name):
            values = np.broadcast_to(variable.eval(mode=graphs.INTERPRETED), np.shape(prior.mu))
            constant = xr.DataArray(values.astype(float), dims=prior.dims).expand_dims(sample)
            posterior = posterior.assign({variable.name: constant.copy()})
    return graphs.with_graph_labels(posterior, graph)


def follows_the_equations(model: SpaceTimeGP, design: FieldDesign, posterior: xr.Dataset) -> bool:
    """Whether the graph and the filter agree on each day's density, at a few of the draws."""
    if model._accelerated:
        return True
    training = design.training
    name = design.pollutant
    complete = design.concentrations(initial_values(design.roots, training.own.centre))
    days = design.days.assign(
        {name: design.days[name].transpose("time", "station").copy(data=complete)}
    )
    few = spread_draws(posterior, 2 * posterior.sizes["chain"])
    graph = _graph(model, training, days)
    try:
        terms = graphs.LikelihoodTerms(graph, labels_of(graph), graphs.INTERPRETED)
        theirs = [np.nansum(draw[name], axis=1) for draw in terms.each_draw(few)]
        parameters = FieldParameters.of(model, training, few)
        ours = one_step.log_densities(FieldDesign(training, name, days), parameters)
    except (KeyError, ValueError):  # a parameter is gone, or has another shape
        return False
    return np.shape(theirs) == ours.shape and np.allclose(theirs, ours, rtol=1e-6, atol=1e-5)


def prior_of_beta(model: SpaceTimeGP, training: FieldTraining, kept: xr.Dataset) -> Normal:
    """A subclass's is taken as normal, with the median and the quartiles of its graph's."""
    shipped = coefficient_prior(training)
    if has_shipped_priors(model):
        return shipped
    import pymc as pm

    graph = _graph(model, training, conformed(training, model.pollutant, kept))
    with graphs.quiet_pymc():
        drawn = pm.draw(graph["beta"], _PRIOR_DRAWS, random_seed=0, mode=graphs.INTERPRETED)
    sd = np.maximum(stats.iqr(drawn, axis=0, scale="normal"), 1e-5 * shipped.sigma)
    return Normal(np.median(drawn, axis=0), sd, shipped.dims)


def _graph(model: SpaceTimeGP, training: FieldTraining, days: xr.Dataset) -> Any:
    with held_warnings(), graphs.quiet_pymc():
        return model._rebuilt(training, days)
