"""The priors, the predictor and the graph that all the regressions share.

With inputs x, the predictor is η = a + βx. With hidden units it is η = a + βx + v·g(b + Wx), where
g is a sigmoid and the weights β, v and W have Laplace priors (Dorling et al., after Williams).
"""

from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from exceedance.core.errors import ExceedanceError, suggest
from exceedance.models.base import same_scaling
from exceedance.models.priors import Prior
from exceedance.models.regression.daily import MEAN, DailyModel
from exceedance.models.regression.design import RegressionDesign, RegressionTraining
from exceedance.models.regression.observing import target_scaling
from exceedance.models.regression.predict import Distribution
from exceedance.models.regression.priors import RegressionPriors
from exceedance.models.regression.scaling import (
    Parameters,
    output_scaling,
    own_intercept,
    slope_scaling,
    terms_at_zero,
)


def label(output: str, term: str) -> str:
    """A coefficient's name in a summary and in `priors.terms`, such as "log sd: wind"."""
    return term if output == MEAN else f"{output.replace('_', ' ').strip()}: {term}"


def activation(total: Any) -> Any:
    """A sigmoid from −1 to 1. Unlike tanh it compiles to vector instructions."""
    return total / np.sqrt(1 + total * total)


class Regression(DailyModel):
    """The priors and the predictor that all the regressions share."""

    priors: RegressionPriors = RegressionPriors()

    noise: ClassVar[str | None] = None  # the name of the one parameter of spread, if there is one

    @model_validator(mode="after")
    def _check_term_priors(self) -> Self:
        if self.priors.terms and self.hidden_units:
            raise ValueError("priors.terms is for linear models. A network has no coefficients.")
        labels = [label(output, term) for output in self.outputs for term in self.covariates]
        if unknown := [name for name in self.priors.terms if name not in labels]:
            raise ValueError(
                f"priors.terms names {unknown[0]!r}, which is not among the covariates. "
                + suggest(unknown[0], labels)
            )
        return self

    @property
    def hidden_units(self) -> int:
        """How many the model has; 0 if it is linear."""
        return 0

    @property
    def _linear_terms(self) -> bool:
        return True

    @property
    def weight_classes(self) -> dict[str, tuple[str, ...]]:
        """A network's classes of weights, each with its own Laplace scale, and their dimensions."""
        if not self.hidden_units:
            return {}
        classes: dict[str, tuple[str, ...]] = {"input_weights": ("unit", "term")}
        for output in self.outputs:
            if self._linear_terms:
                classes[f"{output}beta_z"] = ("term",)
            classes[f"{output}output_weights"] = ("unit",)
        return classes

    @property
    def parameter_dims(self) -> dict[str, tuple[str, ...]]:
        """The standardised parameters that predictions need."""
        dims: dict[str, tuple[str, ...]] = {self.noise: ()} if self.noise else {}
        for output in self.outputs:
            dims[f"{output}intercept_z"] = ()
            if self._linear_terms:
                dims[f"{output}beta_z"] = ("term",)
        return (
            dims | self.weight_classes | ({"hidden_bias": ("unit",)} if self.hidden_units else {})
        )

    @property
    def named_priors(self) -> dict[str, Prior]:
        """The priors in force, beside `priors.terms` and a network's Laplace(0, scale) weights."""
        priors = self.priors
        found = {}
        for output in self.outputs:
            usual = self._intercept_prior if output == MEAN else self._spread_intercept_prior
            found[f"{output}intercept_z"] = priors.intercept or usual
            if output != MEAN and not self.hidden_units:
                found[f"{output}beta_z"] = priors.log_sd_coefficient
            elif not self.hidden_units:
                found["beta_z"] = priors.coefficient or self._coefficient_prior
        for name, dims in self.weight_classes.items():
            fan_in = len(self.covariates) if "term" in dims else self.hidden_units
            scaled = priors.weight_scale.rescaled(fan_in**-0.5)
            found[f"{name}_scale"] = Prior(priors.weight_scale.family, **scaled)
        if self.hidden_units:
            found["hidden_bias"] = priors.hidden_bias
        if self.noise:
            found[self.noise] = priors.shape if self.noise == "shape" else priors.sigma
        return found

    @property
    def _intercept_prior(self) -> Prior:
        return Prior("Normal", mu=0, sigma=2.5)

    @property
    def _coefficient_prior(self) -> Prior:
        return Prior("StudentT", nu=3, mu=0, sigma=1)

    @property
    def _spread_intercept_prior(self) -> Prior:
        """The errors' standard deviation is seldom above the target's own, which is 1."""
        return Prior("Normal", mu=-0.5, sigma=0.75)

    def graph(self, data: RegressionDesign, learnt: RegressionTraining) -> Any:
        import pymc as pm

        coords: dict[str, Any] = {"time": data.days.times, "term": self.covariates}
        coords |= {"unit": range(self.hidden_units)} if self.hidden_units else {}
        if self.outcome_name in (*self.parameter_dims, *coords, *self._derived()):
            raise ExceedanceError(f"{self.target!r} names a part of the model. Rename that column.")
        # A shipped network's parameters are always in range, and checking takes a tenth longer.
        unchecked = data.for_fitting and self._accelerated and self.hidden_units
        with pm.Model(coords=coords, check_bounds=not unchecked) as graph:
            p = {name: self._variable(name, pr, data) for name, pr in self.named_priors.items()}
            for name, dims in self.weight_classes.items():
                weights = p[f"{name}_scale"] * _laplace(pm.Normal(f"{name}_raw", dims=dims))
                p[name] = pm.Deterministic(name, weights, dims=dims)
            if not data.for_fitting:  # its constants would make each refit recompile
                p = self._through_reported(p, data)
            mean, *log_spread = self._predictors_in_graph(p, data)
            centre, scale, _ = target_scaling(data)
            spread = np.exp(log_spread[0]) if log_spread else p.get(self.noise or "")
            self.observe(self.outcome_name, centre + scale * mean, spread, data, dims="time")
        return graph

    def _variable(self, name: str, prior: Prior, design: RegressionDesign) -> Any:
        """A parameter. Coefficients with priors of their own are variables of their own."""
        import pymc as pm
        import pytensor.tensor as pt

        output = name.removesuffix("beta_z")
        own = [self.priors.terms.get(label(output, term)) for term in self.covariates]
        if output not in self.outputs or not any(own):
            return prior.variable(name, dims=self.parameter_dims.get(name) or None)
        factors = 1 / np.diag(slope_scaling(output, design.training))
        if design.for_fitting:
            factors = pm.Data(f"{name}_factors", factors)
        parts = [
            each.variable(f"{name}_{i}", factors[i]) if each else prior.variable(f"{name}_{i}")
            for i, each in enumerate(own)
        ]
        return pm.Deterministic(name, pt.stack(parts), dims="term")

    def _through_reported(self, p: Parameters, design: RegressionDesign) -> dict[str, Any]:
        """The same parameters, computed back from those that a fit reports, for `pm.do` to set."""
        import pymc as pm

        training = design.training
        recomputed = dict(p)
        for output in (MEAN,) if self.hidden_units else self.outputs:
            centre, scale = output_scaling(output, training)
            intercept = own_intercept(p, training, output)
            if output == MEAN and design.own_scaling:
                intercept = same_scaling(intercept, "intercept", intercept, unit=scale)
            else:
                intercept = pm.Deterministic(f"{output}intercept", intercept)
            if not self.hidden_units:
                change = slope_scaling(output, training)
                beta = pm.Deterministic(f"{output}beta", change @ p[f"{output}beta_z"], dims="term")
                recomputed[f"{output}beta_z"] = np.linalg.inv(change) @ beta
            at_zero = terms_at_zero(recomputed, training, output)
            recomputed[f"{output}intercept_z"] = (intercept - centre) / scale - at_zero
        if "sigma_z" in p:
            sigma = pm.Deterministic("sigma", training.scale * p["sigma_z"])
            recomputed["sigma_z"] = sigma / training.scale
        return recomputed

    def _predictors_in_graph(self, p: Parameters, design: RegressionDesign) -> list[Any]:
        import pymc as pm

        x = pm.Data("standardised_inputs", design.x, dims=("time", "term"))
        if design.layer_dtype and self.hidden_units and self._inherits("predictors", Regression):
            from exceedance.models.regression.layer import compiled_predictors

            return compiled_predictors(p, self.outputs, design.x, design.layer_dtype)
        return self.predictors(p, x.T)

    def _derived(self) -> set[str]:
        stems = ("intercept", "beta", "mean_slope", "predictor")
        return {"sigma", *(output + stem for output in self.outputs for stem in stems)}

    def _standardised_variables(self) -> set[str]:
        """The coefficients, weights and biases as sampled, with the weights' scales."""
        names = {*self.parameter_dims, *self.named_priors} - {self.noise or ""}
        names |= {f"{o}beta_z_{i}" for o in self.outputs for i in range(len(self.covariates))}
        return names | {f"{name}_raw" for name in self.weight_classes}

    def _fixed_terms(self) -> set[str]:
        stated = self.priors.terms
        return {t for t in self.covariates if any(label(o, t) in stated for o in self.outputs)}

    def _keeping(self, covariates: list[str]) -> Self:
        """The model of some of the covariates, without the priors of the others."""
        labels = {label(output, term) for output in self.outputs for term in covariates}
        terms = {name: prior for name, prior in self.priors.terms.items() if name in labels}
        return self.replace(covariates=covariates, priors=self.priors.replace(terms=terms))

    def predictors(self, parameters: Parameters, x: Any) -> list[Any]:
        """Each output's standardised predictor, a + βx + v·g(b + Wx), in NumPy or PyTensor.

        Parameters
        ----------
        parameters : mapping
            Those of `parameter_dims`. They may have leading dimensions, which the result keeps.
        x : array
            The standardised inputs, on (term, day).

        Returns
        -------
        list of array
            One for each of `outputs`, on (..., day).
        """
        p = parameters
        totals = [p[f"{output}intercept_z"][..., None] for output in self.outputs]
        if self._linear_terms:
            totals = [a + p[f"{o}beta_z"] @ x for a, o in zip(totals, self.outputs, strict=True)]
        if not self.hidden_units:
            return totals
        hidden = activation(p["hidden_bias"][..., None] + p["input_weights"] @ x)
        return [
            total + (p[f"{output}output_weights"][..., None] * hidden).sum(axis=-2)
            for total, output in zip(totals, self.outputs, strict=True)
        ]

    def observe(
        self, name: str, predictor: Any, spread: Any, design: RegressionDesign, **labels: Any
    ) -> Any:
        """Add the outcome, in its own units, to the current PyMC model.

        A subclass overrides this to change the likelihood, or to add terms to the predictor.

        Parameters
        ----------
        name : str
            The name for the observed variable.
        predictor : tensor
            The linear predictor η on its own scale, for each day.
        spread : tensor or None
            The parameter `noise`, or the exponential of the second predictor. A standard
            deviation is in units of `design.training.scale`.
        design : RegressionDesign
            What `prepare` returned: `days`, the inputs `x`, the target `y`, and `training`.
        **labels
            The variable's `dims`, to be passed on.

        Returns
        -------
        tensor
            The observed variable.
        """
        raise NotImplementedError

    # The accelerator: the same likelihoods in NumPy, for predictions that need no compiling.

    def distribution(
        self, predictor: Any, spread: Any, training: RegressionTraining
    ) -> Distribution:
        """The likelihood of `observe` in NumPy.

        Parameters
        ----------
        predictor, spread : numpy.ndarray
            As for `observe`, on (day, sample).
        training : RegressionTraining
            A fit's `training`.

        Returns
        -------
        Distribution
        """
        raise NotImplementedError

    def given(
        self, parameters: Parameters, x: np.ndarray, training: RegressionTraining
    ) -> Distribution:
        """Each day's distribution under each sample of the parameters, in NumPy.

        Parameters
        ----------
        parameters : mapping
            Those of `parameter_dims`, each on (sample, ...).
        x : numpy.ndarray
            The standardised inputs, on (day, term).
        training : RegressionTraining
            A fit's `training`.

        Returns
        -------
        Distribution
            On (day, sample).
        """
        if not self._accelerated:
            raise ExceedanceError(f"{type(self).__name__} has only its graph. Use fit.predict.")
        mean, *log_sd = (total.T for total in self.predictors(parameters, x.T))
        spread = np.exp(log_sd[0]) if log_sd else parameters.get(self.noise or "", np.ones(1))
        return self.distribution(training.centre + training.scale * mean, spread, training)


class LinearOrNetwork(Regression):
    """With `hidden` units, a hidden layer stands beside the `linear` terms, or alone."""

    hidden: Annotated[int, Field(ge=0, le=64)] = 0

    @model_validator(mode="after")
    def _has_inputs(self) -> Self:
        if self.hidden and not self.covariates:
            raise ValueError("a hidden layer needs covariates.")
        if not self.hidden and not self._linear_terms:
            raise ValueError("linear=False needs a hidden layer, such as hidden=16.")
        return self

    @property
    def hidden_units(self) -> int:
        """How many the model has; 0 if it is linear."""
        return self.hidden

    @property
    def _linear_terms(self) -> bool:
        # Each model declares the setting last, since positional arguments follow that order.
        return dict(self).get("linear", True)


def _laplace(normal: Any) -> Any:
    """A standard Laplace variable from a normal one, whose density is smooth, as NUTS needs."""
    import pytensor.tensor as pt

    # −log erfc(r), by the scaled function, whose derivative needs no other special function.
    r = pt.abs(normal) / np.sqrt(2)
    return pt.sign(normal) * (r * r - pt.log(pt.erfcx(r)))
