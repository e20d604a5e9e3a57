"""The hidden Markov model for daily exceedance counts of Lagona and Maruotti (2009)."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, PositiveInt, field_validator, model_validator

from exceedance.core.errors import ExceedanceError, require_choice
from exceedance.core.spec import Spec
from exceedance.models.base import Model, Scope, accelerated, same_scaling
from exceedance.models.hmm.design import CountDesign, CountTraining, make_design, measure_training
from exceedance.models.hmm.parameters import ParameterLayout
from exceedance.models.labels import Labels, graph_times
from exceedance.models.priors import Prior, require_family
from exceedance.monitoring.daily.counts import COUNTS, CountsLike
from exceedance.monitoring.timeaxis import Period

LIKELIHOODS = ("scan", "compiled")
_RESERVED = ("intercept", "logit_rho", "sequence", "time", "pollutant", *COUNTS)
# About the spread of the log-odds of a uniform probability.
_INITIAL_SD = 1.8
_DISTRIBUTION = "HiddenMarkovCounts"


class HMMPriors(Spec):
    """Normal priors on log-odds, per standard deviation of a covariate, alike in all states."""

    intercept: Prior = Prior("Normal", mu=0, sigma=5)
    slope: Prior = Prior("Normal", mu=0, sigma=2.5)
    transition_intercept: Prior = Prior("Normal", mu=0, sigma=2.5)
    transition_slope: Prior = Prior("Normal", mu=0, sigma=2.5)
    logit_rho: Prior = Prior("Normal", mu=-1.5, sigma=1.5)

    @field_validator("*")
    @classmethod
    def _normal(cls, prior: Prior) -> Prior:
        return require_family(prior, {"Normal": None})

    def moments(self, layout: ParameterLayout) -> tuple[np.ndarray, np.ndarray]:
        """The mean and standard deviation of each element of the parameter vector."""
        result = np.zeros(layout.size), np.full(layout.size, _INITIAL_SD)
        for key, vector in zip(("mu", "sigma"), result, strict=True):
            emission, gamma, _ = layout.split(vector)
            emission[...] = self.slope.parameters[key]
            emission[..., 0] = self.intercept.parameters[key]
            emission[..., layout.terms :] = self.logit_rho.parameters[key]
            gamma[...] = self.transition_slope.parameters[key]
            gamma[..., 0] = self.transition_intercept.parameters[key]
        return result


@accelerated
class ExceedanceHMM(Model):
    """How many stations exceed each day, given the weather and a hidden state of the air.

    Of the n_it stations that measure pollutant i on day t, y_it exceed. With s_t the state, and
    x_t and z_t the day's standardised covariates after a leading 1:

        y_it | s_t = k   ~ Binomial(n_it, π_itk)                 (4)
        logit π_itk      = x_t · beta[k, i]
        P(s_0 = k)       = initial[k]                            (5)
        log(q_jj / q_jk) = z_t · gamma[j, k]    for k ≠ j        (6, 7)

    where q_jk = P(s_t = k | s_{t-1} = j). The states are summed out by the forward recursion.

    Parameters
    ----------
    states : int
        How many. One state gives independent binomial regressions.
    covariates : list of str
        Daily variables in the emissions.
    transition_covariates : list of str, optional
        Those in the transitions; by default the same.
    pollutants : list of str, optional
        Which of the counts' pollutants to model; by default all.
    emission : {"binomial", "beta-binomial"}
        The second lets two stations correlate, by `rho[k, i]`, within a state.
    memory : bool
        False gives a mixture, with log(P(s_t = 0) / P(s_t = k)) = z_t · gamma[k].
    missing : {"error", "interpolate", "skip"}
        What a missing covariate leads to. "skip" leaves the day out, which ends a sequence.
    priors : HMMPriors or dict
        Changes to the defaults, for NUTS and penalised EM. `initial` is uniform.

    References
    ----------
    Lagona and Maruotti (2009), "A hidden Markov model for pollutants exceedances counts".

    Examples
    --------
    >>> import exceedance as ex
    >>> model = ex.ExceedanceHMM(states=2, covariates=["wind_speed"], emission="beta-binomial")
    >>> list(model.dims)
    ['beta', 'logit_rho', 'gamma', 'initial']
    """

    states: PositiveInt = 2
    covariates: list[str] = Field(default_factory=list)
    transition_covariates: list[str] | None = None
    pollutants: Annotated[list[str], Field(min_length=1)] | None = None
    emission: Literal["binomial", "beta-binomial"] = "binomial"
    memory: bool = True
    missing: Literal["error", "interpolate", "skip"] = "error"
    priors: HMMPriors = HMMPriors()

    training_type = CountTraining

    @model_validator(mode="after")
    def _check(self) -> Self:
        for names in (self.covariates, self.transition_covariates or [], self.pollutants or []):
            if twice := [name for name in names if names.count(name) > 1]:
                raise ValueError(f"{twice[0]!r} is listed twice.")
        if taken := [name for name in self.all_covariates if name in _RESERVED]:
            raise ValueError(f"a covariate cannot be called {taken[0]!r}. Rename it.")
        return self

    @property
    def terms(self) -> list[str]:
        """The labels of an emission's coefficients."""
        return ["intercept", *self.covariates]

    @property
    def transition_terms(self) -> list[str]:
        """The labels of a transition's coefficients."""
        own = self.covariates if self.transition_covariates is None else self.transition_covariates
        return ["intercept", *(own if self.states > 1 else [])]

    @property
    def all_covariates(self) -> list[str]:
        """Those of the emissions and of the transitions, each once."""
        return list(dict.fromkeys(self.covariates + self.transition_terms[1:]))

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """Of each free variable. `other` counts the states but the reference, in order."""
        dims: dict[str, tuple[str, ...]] = {"beta": ("state", "pollutant", "term")}
        if self.emission == "beta-binomial":
            dims["logit_rho"] = ("state", "pollutant")
        if self.states > 1:
            origin = ("state",) if self.memory else ()
            dims["gamma"] = (*origin, "other", "transition_term")
        if self.states > 1 and self.memory:
            dims["initial"] = ("state",)
        return dims

    def coords(self, pollutants: list[str]) -> dict[str, Any]:
        """The labels of `dims`.

        Parameters
        ----------
        pollutants : list of str
            Those that are modelled.

        Returns
        -------
        dict
        """
        coords = {"state": np.arange(self.states), "pollutant": pollutants, "term": self.terms}
        if self.states > 1:
            coords |= {
                "other": np.arange(self.states - 1),
                "transition_term": self.transition_terms,
            }
        return coords

    def _layout(self, pollutants: list[str]) -> ParameterLayout:
        sizes = len(pollutants), len(self.terms), len(self.transition_terms)
        return ParameterLayout(self.states, *sizes, self.memory, self.emission == "beta-binomial")

    def emission_logits(self, x: Any, beta: Any) -> Any:
        """The log-odds that a station exceeds, in Equation 4. A subclass may add terms.

        Parameters
        ----------
        x : tensor
            1 and the standardised covariates, on (time, term).
        beta : tensor
            On (state, pollutant, term).

        Returns
        -------
        tensor
            On (time, state, pollutant).
        """
        import pytensor.tensor as pt

        return pt.tensordot(x, beta, axes=[[1], [2]])

    def log_transitions(self, z: Any, first: Any, gamma: Any, initial: Any) -> Any:
        """Equations 5 to 7: the log probabilities of moving from one state into another.

        Parameters
        ----------
        z : tensor
            1 and the standardised covariates, on (time, transition_term).
        first : tensor
            1 on the days on which a sequence starts.
        gamma, initial : tensor or None
            The free variables of those names, where the model has them.

        Returns
        -------
        tensor
            On (time, from, to). Where a sequence starts, each row is the initial distribution.
        """
        import pytensor.tensor as pt

        from exceedance.models.hmm.stable import normalised

        if self.states == 1:
            return pt.zeros((z.shape[0], 1, 1))
        # The logits against staying: −z·γ off the diagonal, and zero on it.
        rows = range(self.states) if self.memory else [0] * self.states
        others = np.array([np.delete(np.eye(self.states), j, 0) for j in rows])
        full = (others[..., None] * gamma[..., None, :]).sum(axis=1)
        log_trans = normalised(-pt.tensordot(z, full, axes=[[1], [2]]))
        if not self.memory:
            return log_trans
        return pt.where(first[:, None, None] > 0, pt.log(initial), log_trans)

    def graph(self, data: CountDesign, learnt: CountTraining) -> Any:
        import pymc as pm

        from exceedance.models.hmm.distribution import HiddenMarkovCounts
        from exceedance.models.hmm.operation import parameter_vector

        series = data.series
        layout = data.layout
        dims = self.dims
        cells = ("time", "pollutant")
        mu, sigma = map(layout.named, self.priors.moments(layout))
        coords = self.coords(learnt.pollutants)
        coords |= {"time": data.times, "transition_term": self.transition_terms}
        with pm.Model(coords=coords) as graph:
            # PyMC looks these names up in a fit's `constant_data`, which holds the user's counts.
            x = pm.Data("emission_inputs", series.x.T, dims=("time", "term"))
            z = pm.Data("transition_inputs", series.z.T, dims=("time", "transition_term"))
            first = pm.Data("sequence_start", series.first, dims="time")
            n = pm.Data("trials", data.operating.T.astype(int), dims=cells)
            unknown = pm.Data("uncounted", (data.operating - series.n).T.astype(int), dims=cells)
            y = pm.Data("successes", series.y.T.astype(int), dims=cells)

            free = {
                name: pm.Normal(name, mu[name], sigma[name], dims=dims[name])
                for name in dims
                if name != "initial"
            }
            if "logit_rho" in dims:
                pm.Deterministic("rho", pm.math.sigmoid(free["logit_rho"]), dims=dims["logit_rho"])
            if "initial" in dims:
                free["initial"] = pm.Dirichlet("initial", np.ones(self.states), dims="state")
            logits = self.emission_logits(x, free["beta"])
            log_trans = self.log_transitions(z, first, free.get("gamma"), free.get("initial"))
            if data.own_scaling:
                for name, (value_dims, value) in self._uncentred(free, learnt).items():
                    logits = same_scaling(logits, name, value, value_dims)
            logit_rho = free.get("logit_rho", np.zeros(mu["beta"].shape[:2]))
            for_kernel = []
            signature = "(k,p),(k,k),(k,p),(p),(p)"
            if data.likelihood == "compiled":
                for_kernel = [parameter_vector(free), x, z, first]
                signature += ",(v),(d),(e),()"
            counts = HiddenMarkovCounts(layout)
            pm.CustomDist(
                "exceeding", logits, log_trans, logit_rho, n, unknown, *for_kernel,
                dist=counts.draw, logp=counts.logp, observed=y, dims=cells,
                signature=f"{signature}->(p)", class_name=_DISTRIBUTION,
            )  # fmt: skip
        return graph

    def learn(self, data: xr.Dataset) -> CountTraining:
        return measure_training(data, self.all_covariates)

    def prepare(
        self, data: CountsLike, period: Period = None, training: CountTraining | None = None
    ) -> CountDesign:
        return make_design(self, data, period, training)

    def build(
        self,
        data: CountsLike,
        period: Period = None,
        *,
        likelihood: str = "scan",
    ) -> Any:
        """The PyMC model, standardised on these counts. A day's term is log p(y_t | earlier days).

        Parameters
        ----------
        data : xarray.Dataset or pandas.DataFrame
            Daily counts with their covariates.
        period : str or (first, last), optional
            The days to use, both ends included.
        likelihood : {"scan", "compiled"}
            The forward recursion in PyTensor, or the faster kernel with the same density.

        Returns
        -------
        pymc.Model
        """
        design = self.prepare(data, period, self._training)
        return self.pymc_model(design, likelihood)

    def pymc_model(self, design: CountDesign, likelihood: str) -> Any:
        """`build`, for counts that are prepared already.

        Parameters
        ----------
        design : CountDesign
            What `prepare` returned.
        likelihood : {"scan", "compiled"}
            As for `build`.

        Returns
        -------
        pymc.Model
        """
        require_choice("likelihood", likelihood, LIKELIHOODS)
        if likelihood == "compiled" and not self._has_kernel_equations:
            raise ExceedanceError(
                f"{type(self).__name__} changes the equations that the compiled kernel stands "
                'for. Use likelihood="scan".'
            )
        return self._built(replace(design, likelihood=likelihood))

    @property
    def _has_kernel_equations(self) -> bool:
        return all(self._inherits(n, ExceedanceHMM) for n in ("emission_logits", "log_transitions"))

    def _training_graph(self, data: Any, period: Period, prepared: CountDesign) -> Any:
        if self._redefines_build:
            return super()._training_graph(data, period, prepared)
        graph = self._require_graph(self.pymc_model(prepared, prepared.likelihood))
        return self._labelled(graph, prepared)

    def _derived(self) -> set[str]:
        return {"uncentred_beta_intercept", "uncentred_gamma_intercept"}

    def _uncentred(self, free: Mapping[Any, Any], training: CountTraining) -> dict[str, Any]:
        """The intercepts where every covariate is zero, with their dimensions."""
        found = {}
        for name, terms in (("beta", self.terms), ("gamma", self.transition_terms)):
            if zero := [-training.centres[c] / training.scales[c] for c in terms[1:]]:
                value = (free[name] * np.array([1, *zero])).sum(axis=-1)
                found[f"uncentred_{name}_intercept"] = self.dims[name][:-1], value
        return found

    def _labels(self, prepared: CountDesign, graph: Any) -> Labels:
        if not graph_times(graph).equals(prepared.times):
            raise ExceedanceError("The graph's days were changed. Make it with fit.build(counts).")
        return prepared.labels()

    def _scope(self, training: CountTraining) -> Scope:
        return Scope("counts of stations", None)


def chain_variables(graph: Any) -> tuple[Any, ...] | None:
    """The logits, log transitions and logit ρ that go into the graph's `exceeding`.

    None if a subclass gives the counts another distribution. They are not Deterministics, since
    `pm.sample` would store those for every day and draw.
    """
    node = graph["exceeding"].owner if "exceeding" in graph.named_vars else None
    if node is None or type(node.op).__name__ != _DISTRIBUTION:
        return None
    return node.op.dist_params(node)[:3]
