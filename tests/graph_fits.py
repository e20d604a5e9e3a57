"""Small fits of the models that have only a graph, one of them a user's own.

    PYTHONPATH=.:tests python -P tests/graph_fits.py

saves those that tests/saved_fits/ lacks under the present format version.
"""

import pymc as pm
from changed_fits import DAYS, SAVED

import exceedance as ex
from exceedance.core.errors import held_warnings


class Own(ex.Model):
    target: str
    covariates: list[str]

    def learn(self, days):
        return {"centre": days[self.covariates].mean()}

    def graph(self, days, learnt):
        x = (days[self.covariates] - learnt["centre"]).to_numpy()
        with pm.Model(coords={"time": days.index, "term": self.covariates}) as graph:
            mean = pm.Normal("level", 4) + x @ pm.Normal("beta", dims="term")
            pm.LogNormal(self.target, mean, 0.6, observed=days[self.target], dims="time")
        return graph


_DAILY = {"target": "pm10", "covariates": ["wind", "temperature"]}
# The defaults when the stored fits were made, which they keep.
_PRIORS = {
    "intercept": ex.Prior("Normal", mu=0, sigma=2.5),
    "coefficient": ex.Prior("StudentT", nu=3, mu=0, sigma=1),
}
MODELS = {
    "student-t": ex.StudentTRegression(
        **_DAILY, priors=_PRIORS, nu=ex.Prior("Exponential", lam=0.1)
    ),
    "double-gamma": ex.DoubleGammaGLM(**_DAILY, priors=_PRIORS, zeros="half"),
    "own": Own(**_DAILY),
}

if __name__ == "__main__":
    for name, model in MODELS.items():
        if not (path := SAVED / "format-1" / f"{name}.nc").exists():
            with held_warnings():  # such short runs do not converge
                ex.fit(model, DAYS, seed=5, draws=5, tune=30, chains=2).save(path)
