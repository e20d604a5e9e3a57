"""The multivariate space-time autoregression of White, Gelfand, Rodrigues and Tzintzun."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import (
    Field,
    NonNegativeInt,
    PositiveFloat,
    PrivateAttr,
    field_validator,
    model_validator,
)

from exceedance.core.errors import ExceedanceError, require_choice, suggest
from exceedance.core.spec import Spec
from exceedance.models import transforms
from exceedance.models.base import Model, Scope, accelerated
from exceedance.models.labels import Labels, Outcome
from exceedance.models.priors import (
    COVARIANCE,
    POSITIVE,
    REAL,
    Prior,
    covariance_prior,
    require_family,
)
from exceedance.models.space_time.car import CARBasis, car_basis, why_no_field
from exceedance.models.space_time.design import (
    SpaceTimeTraining,
    conform,
    measure_training,
    regression_rows,
    training_window,
)
from exceedance.models.space_time.errors import correlated_variable
from exceedance.models.space_time.problem import SpaceTimeProblem
from exceedance.models.transforms import Transform
from exceedance.monitoring.daily.months import refuse_monthly
from exceedance.monitoring.gaps import measured_only
from exceedance.monitoring.geography import distances_km
from exceedance.monitoring.network import NetworkLike, as_network, station_values
from exceedance.monitoring.timeaxis import Period, times_of, within

LagList = Annotated[list[Annotated[int, Field(ge=1)]], Field(min_length=1)]
# exp of a Student-t variable has no mean, and one draw in millions would swamp any average. Such
# draws stop at this multiple of the highest training reading.
_CEILING = 10


class SpaceTimePriors(Spec):
    """The priors of `SpaceTimeAR`. The defaults are conjugate and weakly informative.

    With `standardised`, they are stated as if each transformed pollutant and each covariate had
    mean 0 and variance 1, and the unit CAR field variance 1, so they mean the same in any units.
    Without it they are on the data's own scale, with centred covariates.

    Parameters
    ----------
    beta_mean, gamma_mean : Prior
        Of the network's mean level and slopes β_0, and of its mean lag coefficients γ_0.
    persistence : float
        Added to the prior mean of the shortest lag.
    beta_cov, gamma_cov : Prior
        Of their covariances between stations: "InverseWishart" or "LKJ".
    sigma2 : Prior
        Of each error variance.
    field_variance, field_loading : Prior
        Of a field's own variance a², and of its loading r on an earlier pollutant's.
    standardised : bool
        Whether the priors are stated for standardised variables.
    nu : Prior
        Of the degrees of freedom of Student-t errors.
    shared : Prior
        Of the coefficients of the network's means, in what correlated errors share.
    """

    beta_mean: Prior = Prior("Normal", mu=0, sigma=0.3)
    gamma_mean: Prior = Prior("Normal", mu=0, sigma=0.3)
    persistence: float = 0.5
    beta_cov: Prior = Prior("InverseWishart", scale=0.01, extra_df=3)
    gamma_cov: Prior = Prior("InverseWishart", scale=0.01, extra_df=3)
    sigma2: Prior = Prior("InverseGamma", alpha=2, beta=0.2)
    field_variance: Prior = Prior("InverseGamma", alpha=3, beta=0.01)
    field_loading: Prior = Prior("Normal", mu=0, sigma=0.5)
    standardised: bool = True
    nu: Prior = Prior("Gamma", alpha=2, beta=0.1)
    shared: Prior = Prior("Normal", mu=0, sigma=0.3)

    @field_validator("beta_mean", "gamma_mean", "field_loading", "shared")
    @classmethod
    def _real(cls, prior: Prior) -> Prior:
        return require_family(prior, REAL)

    @field_validator("sigma2", "field_variance", "nu")
    @classmethod
    def _positive(cls, prior: Prior) -> Prior:
        return require_family(prior, POSITIVE)

    @field_validator("beta_cov", "gamma_cov")
    @classmethod
    def _covariance(cls, prior: Prior) -> Prior:
        return require_family(prior, COVARIANCE)

    @property
    def conjugate(self) -> bool:
        """Whether the Gibbs sampler applies."""
        families = {v.family for name, v in self if isinstance(v, Prior) and name != "nu"}
        return self.nu.family == "Gamma" and families <= {
            "Normal",
            "InverseGamma",
            "InverseWishart",
        }


# Equations 2 and 3, with the inverse-Wishart scale of the authors' code.
PAPER_PRIORS = SpaceTimePriors(
    beta_mean=Prior("Normal", mu=0, sigma=1e3**0.5),
    gamma_mean=Prior("Normal", mu=0, sigma=1e3**0.5),
    persistence=0,
    beta_cov=Prior("InverseWishart", scale=1e-3, extra_df=1),
    gamma_cov=Prior("InverseWishart", scale=1e-3, extra_df=1),
    sigma2=Prior("InverseGamma", alpha=1, beta=1),
    field_variance=Prior("InverseGamma", alpha=1, beta=1),
    field_loading=Prior("Normal", mu=0, sigma=1e3**0.5),
    standardised=False,
)


@dataclass(frozen=True)
class EquationRows:
    """A pollutant's rows in order of time, as `observe` receives them."""

    pollutant: str
    y: Any  # on the transformed scale
    times: pd.DatetimeIndex
    station: Any  # the position among the coordinate "station"
    regressors: Any  # on (row, term): the covariates and then the lags, not centred
    training: SpaceTimeTraining


@accelerated
class SpaceTimeAR(Model):
    """Hourly pollutants at a network of stations, one step ahead (White et al., Equation 1).

    For each pollutant k after its transform, station i and time t,

        y_kit = x_i(t−1)ᵀ β_ki + L_kitᵀ γ_ki + ψ_ki + ε_kit,      ε_kit ~ N(0, σ²_k,g(t))
        β_ki ~ N(β_0k, Σ_βk),    γ_ki ~ N(γ_0k, Σ_γk)
        ψ_k = Σ_{l<k} r_kl ψ_l + a_k V_k,    V_k an intrinsic CAR field that sums to zero

    where x holds 1 and the covariates, and L the pollutant's own lags. The last line is the
    paper's coregionalisation, with r_21 = a12 / a11. A station's intercept and ψ_ki enter the
    likelihood only as their sum, so that sum is the first entry of `beta_k`, labelled "level".
    Covariates and lags are centred; `uncentred_level_k` is the same sum for uncentred ones.

    Parameters
    ----------
    pollutants : dict
        Each pollutant's transform: "identity", "sqrt" or "log"; or "truncated", for the
        concentration itself with errors that keep it from falling below zero.
    covariates : list of str
        Variables of the network.
    lags : list of int or dict
        In steps of the data; one list, or one for each pollutant.
    covariate_lag : int
        How many steps earlier the covariates are taken.
    variance : {"constant", "hour", "month"}
        What the error variance depends on.
    priors : str, SpaceTimePriors or dict
        "default", "paper", the priors themselves, or changes to the default.
    spatial : bool
        Whether to include ψ. It needs two or more stations with coordinates.
    decay : float, optional
        Of the CAR weights exp(−decay × km); by default 1 / the largest distance.
    negative : {"error", "zero", "missing"}
        What a negative reading is, except under "identity".
    errors : {"normal", "student-t"}
        The distribution of ε. Student-t errors have the scale σ and `nu_k` degrees of freedom.
    correlated : bool
        Whether any two stations' errors at one time have the correlation `correlation_k`, which
        is uniform between 0 and 1 a priori. Student-t errors are then multivariate. What the
        stations share has the mean x̄ᵀ `shared_k`, from the network's mean covariates and lags.

    References
    ----------
    White, Gelfand, Rodrigues and Tzintzun, "Pollution State Modeling for Mexico City".

    Examples
    --------
    >>> import exceedance as ex
    >>> model = ex.SpaceTimeAR(pollutants={"o3": "sqrt"}, covariates=["temperature"], lags=[1, 24])
    >>> model.terms, model.longest_lag
    (['level', 'temperature'], 24)
    """

    pollutants: Annotated[dict[str, Transform], Field(min_length=1)]
    covariates: list[str] = Field(default_factory=list)
    lags: LagList | dict[str, LagList] = Field(default_factory=lambda: [1, 2, 24, 168])
    covariate_lag: NonNegativeInt = 1
    variance: Literal["constant", "hour", "month"] = "constant"
    priors: SpaceTimePriors = SpaceTimePriors()
    spatial: bool = True
    decay: PositiveFloat | None = None
    negative: Literal["error", "zero", "missing"] = "error"
    errors: Literal["normal", "student-t"] = "normal"
    correlated: bool = False

    training_type = SpaceTimeTraining
    # Set on a copy whose graph is to draw the rows that lack only their own value too.
    _draws_gaps: bool = PrivateAttr(False)

    @field_validator("priors", mode="before")
    @classmethod
    def _named_priors(cls, priors: Any) -> Any:
        named = {"default": SpaceTimePriors(), "paper": PAPER_PRIORS}
        if isinstance(priors, str) and priors not in named:
            raise ValueError(f"unknown priors {priors!r}. {suggest(priors, named)}")
        return named[priors] if isinstance(priors, str) else priors

    @model_validator(mode="after")
    def _check(self) -> Self:
        if isinstance(self.lags, dict) and set(self.lags) != set(self.pollutants):
            raise ValueError(f"lags must name each pollutant: {', '.join(self.pollutants)}.")
        if "level" in self.covariates:
            raise ValueError('"level" labels the intercept. Rename that covariate.')
        lists: list[list[Any]] = [self.covariates, *map(self.lags_of, self.pollutants)]
        if repeating := [items for items in lists if len(set(items)) < len(items)]:
            raise ValueError(f"{repeating[0]} holds an entry twice.")
        if self.covariate_lag == 0 and (both := set(self.covariates) & set(self.pollutants)):
            raise ValueError(f"with covariate_lag=0, {both.pop()} would predict itself.")
        if slashed := [name for name in self.pollutants if "/" in name]:
            raise ValueError(f"a fit cannot be saved with '/' in {slashed[0]!r}. Rename it.")
        if clashing := [f"{p}_2" for p in self.pollutants if f"{p}_2" in self.pollutants]:
            raise ValueError(f"{clashing[0]!r} clashes with a dimension's name. Rename it.")
        if self.truncated and not self._paper_errors:
            raise ValueError(
                '"truncated" errors are normal and independent. For Student-t or correlated '
                'errors, use the transform "sqrt" or "log".'
            )
        return self

    @property
    def terms(self) -> list[str]:
        """The labels of `beta`."""
        return ["level", *self.covariates]

    @property
    def truncated(self) -> bool:
        """Whether any pollutant has truncated errors."""
        return "truncated" in self.pollutants.values()

    @property
    def _paper_errors(self) -> bool:
        return self.errors == "normal" and not self.correlated

    @property
    def _sufficient(self) -> bool:
        """Whether the likelihood depends on the data through [X y]ᵀ[X y] alone."""
        return self._paper_errors and not self.truncated

    @property
    def longest_lag(self) -> int:
        """How many steps before its time an equation reaches."""
        covariate_lag = self.covariate_lag if self.covariates else 0
        return max(covariate_lag, *(self.lags_of(name)[-1] for name in self.pollutants))

    def lags_of(self, pollutant: str) -> list[int]:
        """A pollutant's lags, shortest first.

        Parameters
        ----------
        pollutant : str
            One of `pollutants`.

        Returns
        -------
        list of int
        """
        return sorted(self.lags[pollutant] if isinstance(self.lags, dict) else self.lags)

    def graph(self, data: SpaceTimeProblem, learnt: SpaceTimeTraining) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        problem = data
        priors = self.priors
        fields: dict[str, Any] = {}
        # Only the sufficient form is compiled once and refitted. In the other, PyMC's predictive
        # sampling would take changed data as a reason to recompute the level from the trace.
        given = _data if problem.likelihood == "sufficient" else lambda name, values: values
        with pm.Model(coords=problem.coords()) as graph:
            for p in self.pollutants:
                dims = problem.dims(p)
                terms = len(self.terms)
                lags = len(self.lags_of(p))
                scales = {
                    k: given(f"{k}_{p}", v) for k, v in problem.prior_scales(p).items() if v.size
                }

                # Equations 2 and 3.
                beta_mean = priors.beta_mean.variable(
                    f"beta_mean_{p}",
                    scales["beta_scale"],
                    scales["beta_shift"],
                    dims=dims["beta_mean"],
                )
                gamma_mean = priors.gamma_mean.variable(
                    f"gamma_mean_{p}", shift=scales["gamma_shift"], dims=dims["gamma_mean"]
                )
                beta_precision = covariance_prior(
                    priors.beta_cov, "beta_{}_" + p, scales["beta_scale"], terms, dims["beta_cov"]
                )
                gamma_precision = covariance_prior(
                    priors.gamma_cov, "gamma_{}_" + p, np.ones(lags), lags, dims["gamma_cov"]
                )
                sigma2 = priors.sigma2.variable(
                    f"sigma2_{p}", scales["sigma2_scale"], dims=dims["sigma2"] or None
                )
                if problem.field:
                    fields[p] = _add_field(problem, p, problem.field, scales, list(fields.values()))
                    psi = pm.Deterministic(
                        f"psi_{p}", problem.field.vectors @ fields[p], dims="station"
                    )
                    beta_mean = beta_mean + psi[:, None] * np.eye(terms)[0]
                beta = pm.MvNormal(f"beta_{p}", beta_mean, tau=beta_precision, dims=dims["beta"])
                gamma = pm.MvNormal(
                    f"gamma_{p}", gamma_mean, tau=gamma_precision, dims=dims["gamma"]
                )

                theta = pt.concatenate([beta, gamma], axis=1)
                sigma2 = pt.atleast_1d(sigma2)
                shift = (theta * given(f"centres_{p}", problem.centres(p))).sum(axis=1)
                shared = None
                if self.correlated:
                    scale = problem.shared_scale(p)
                    shared = priors.shared.variable(f"shared_{p}", scale, dims=dims["shared"])
                    shift += shared @ problem.centres(p)[1:]
                level = pm.Deterministic(f"uncentred_level_{p}", beta[:, 0] - shift, dims="station")
                if problem.likelihood == "rows":
                    _add_rows(problem, p, level, theta[:, 1:], shared, sigma2)
                else:
                    _add_sufficient(problem, p, theta, sigma2)
        return graph

    def observe(
        self, name: str, predictor: Any, spread: Any, design: EquationRows, **labels: Any
    ) -> Any:
        """Add one pollutant's observed variable, on its transformed scale, to the current model.

        A subclass overrides this to change the errors, or to add terms to the predictor. It is
        called once for each pollutant, so a new variable's name should hold `design.pollutant`.

        Parameters
        ----------
        name : str
            The name for the observed variable.
        predictor : tensor
            The mean of Equation 1, for each row.
        spread : tensor
            σ, for each row.
        design : EquationRows
            The `pollutant`, and each row's value `y`, `times`, `station` and `regressors`.
        **labels
            The variable's `dims`, to be passed on.

        Returns
        -------
        tensor
        """
        import pymc as pm

        p = design.pollutant
        data = {"observed": design.y, **labels}
        nu = self.priors.nu.variable(f"nu_{p}") if self.errors == "student-t" else None
        if self.correlated:
            rho = pm.Uniform(f"correlation_{p}", 0, 1)
            first = pm.Data(f"first_row_{p}", design.times.searchsorted(design.times), **labels)
            return correlated_variable(name, predictor, spread, first, nu, rho, **data)
        if nu is not None:
            return pm.StudentT(name, nu=nu, mu=predictor, sigma=spread, **data)
        if self.pollutants[p] == "truncated":
            return pm.TruncatedNormal(name, predictor, spread, lower=0, **data)
        return pm.Normal(name, predictor, spread, **data)

    def build(self, data: NetworkLike, period: Period = None, *, likelihood: str = "rows") -> Any:
        """The PyMC model, with its centring and the scale of its priors learnt from these data.

        Parameters
        ----------
        data : xarray.Dataset or pandas.DataFrame
            The network.
        period : str or (first, last), optional
            The times to use. Lags may reach back before them.
        likelihood : {"rows", "sufficient"}
            "rows" has an observed variable `y_<pollutant>` on the transformed scale, with an
            entry for each complete row. "sufficient" has the same density, computed from
            [X y]ᵀ[X y], so that a gradient costs the same for one year or ten; it cannot draw.

        Returns
        -------
        pymc.Model
        """
        return self.prepare(data, period, self._training).pymc_model(likelihood)

    def learn(self, data: xr.Dataset) -> SpaceTimeTraining:
        return measure_training(self, data)

    def prepare(
        self, data: NetworkLike, period: Period = None, training: SpaceTimeTraining | None = None
    ) -> SpaceTimeProblem:
        network = as_network(data)
        refuse_monthly(network, self.pollutants)
        if training is None:
            training = self.learn(training_window(self, network, period))
        else:
            network = conform(self, training, network)
        times = times_of(network)[within(times_of(network), period)]
        rows = {p: regression_rows(self, training, network, p, times) for p in self.pollutants}
        if self._draws_gaps:
            rows = {p: each.with_target(training.pollutants[p].mean) for p, each in rows.items()}
        for name, regression in rows.items():
            if not regression.complete.any():
                raise ExceedanceError(
                    f"No row of {name} has its value, all its lags and all covariates. "
                    "Use fewer lags or covariates, or ex.fill_from_neighbours."
                )
        no_field = why_no_field(network) if self.spatial else None
        has_field = self.spatial and no_field is None
        field = car_basis(distances_km(network), self.decay) if has_field else None
        return SpaceTimeProblem(self, training, times, rows, field, no_field, network)

    def _require_likelihood(self, likelihood: str) -> None:
        require_choice("likelihood", likelihood, ("rows", "sufficient"))
        if likelihood == "rows":
            return
        if self.truncated:
            raise ExceedanceError(
                'A truncated normal has no sufficient statistics. Fit it with method="gibbs", or '
                "pass model.build(network) to pymc.sample."
            )
        if not self._paper_errors:
            raise ExceedanceError(
                'Only normal, independent errors have sufficient statistics. Use likelihood="rows".'
            )
        if not self._inherits("observe", SpaceTimeAR):
            raise ExceedanceError(
                f"The sufficient form would ignore {type(self).__name__}'s own observe. Use "
                'likelihood="rows".'
            )

    def _labels(self, prepared: SpaceTimeProblem, graph: Any) -> Labels:
        scored = measured_only(prepared.network).reindex(time=prepared.times)
        outcomes = {}
        for p, transform in self.pollutants.items():
            rows = prepared.rows[p]
            scaling = prepared.training.pollutants[p]
            outcomes[p] = Outcome(
                f"y_{p}",
                scaling.described,
                station_values(scored, p),
                prepared.cells(p),
                self._back_transform(prepared.training, p),
                transforms.log_jacobian(rows.target, transform, scaling.floor),
            )
        return Labels(prepared.times, prepared.network, outcomes)

    def _back_transform(
        self, training: SpaceTimeTraining, pollutant: str
    ) -> Callable[[np.ndarray], np.ndarray]:
        """From draws on the model's scale to concentrations."""
        transform = self.pollutants[pollutant]
        highest = training.pollutants[pollutant].highest
        if transform == "log" and self.errors == "student-t" and highest:
            return partial(_capped_exp, ceiling=float(np.log(_CEILING * highest)))
        return partial(transforms.backward, transform=transform)

    def _scope(self, training: SpaceTimeTraining) -> Scope:
        return Scope.of_network(self.pollutants, (training.first, training.last))


def _capped_exp(values: np.ndarray, ceiling: float) -> np.ndarray:
    return np.exp(np.minimum(values, ceiling))


def _add_field(
    problem: SpaceTimeProblem, p: str, basis: CARBasis, scales: dict[str, Any], earlier: list[Any]
) -> Any:
    """The modes of ψ_p given the earlier pollutants' (Equation 11)."""
    import pymc as pm
    import pytensor.tensor as pt

    priors = problem.model.priors
    mean = 0.0
    if earlier:
        loading = priors.field_loading.variable(
            f"field_loading_{p}", scales["loading_scale"], dims=f"loads_on_{p}"
        )
        mean = loading @ pt.stack(earlier)
    variance = priors.field_variance.variable(f"field_variance_{p}", scales["field_scale"])
    return pm.Normal(f"field_{p}", mean, pt.sqrt(variance / basis.precisions), dims="mode")


def _add_rows(
    problem: SpaceTimeProblem, p: str, level: Any, slopes: Any, shared: Any, sigma2: Any
) -> None:
    """Equation 1. Uncentred, so that a posterior predicts rightly in a graph of another period."""
    import pymc as pm
    import pytensor.tensor as pt

    rows = problem.rows[p]
    row = f"row_{p}"
    time, station = np.unravel_index(problem.cells(p), rows.target.shape)
    pm.modelcontext(None).add_coord(row, length=len(time))
    uncentred = rows.regressors[time, station] + problem.centres(p)
    regressors = pm.Data(f"regressors_{p}", uncentred[:, 1:], dims=(row, f"regressor_{p}"))
    at = pm.Data(f"station_{p}", station, dims=row)
    mean = level[at] + (regressors * slopes[at]).sum(axis=1)
    if shared is not None:
        means = rows.network_means[time] + problem.centres(p)[1:]
        mean += pm.Data(f"network_means_{p}", means, dims=(row, f"regressor_{p}")) @ shared
    deviation = pt.sqrt(sigma2)[pm.Data(f"group_{p}", rows.groups[time], dims=row)]
    y = pm.Data(f"values_{p}", rows.target[time, station], dims=row)
    design = EquationRows(p, y, problem.times[time], at, regressors, problem.training)
    problem.model.observe(f"y_{p}", mean, deviation, design, dims=row)


def _add_sufficient(problem: SpaceTimeProblem, p: str, coefficients: Any, sigma2: Any) -> None:
    """The density of `_add_rows` from sufficient statistics, which is faster for NUTS."""
    import pymc as pm
    import pytensor.tensor as pt

    gram = problem.gram(p)
    counts = _data(f"counts_{p}", gram[:, :, 0, 0].sum(axis=1))
    # With w = (β, γ, −1), a station's residual sum of squares is wᵀ [X y]ᵀ[X y] w.
    w = pt.concatenate([coefficients, -np.ones((gram.shape[1], 1))], axis=1)
    squares = (_data(f"gram_{p}", gram) * w[:, :, None] * w[:, None, :]).sum(axis=(1, 2, 3))
    pm.Potential(f"y_{p}", -(counts * pt.log(2 * np.pi * sigma2) + squares / sigma2).sum() / 2)


def _data(name: str, values: np.ndarray) -> Any:
    """Swappable data of a fixed shape, so that a refit needs no new compilation."""
    import pymc as pm

    return pm.Data(name, values, shape=values.shape)
