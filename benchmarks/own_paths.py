"""Paths from a user's own graph: 1,000 of two days at 24 stations, after short and long pasts.

python benchmarks/own_paths.py
"""

import time
import warnings

import numpy as np
import pymc as pm

import exceedance as ex


class Autoregression(ex.Model):
    pollutants: tuple[str, ...] = ("o3",)
    lags: list[int]
    statistic: str | None = None

    def graph(self, network, learnt):
        roots = np.sqrt(network["o3"]) - 5
        coords = {"time": network["time"].values, "station": network["station"].values}
        with pm.Model(coords=coords) as graph:
            mean = pm.Normal("level", 5, 1, dims="station")
            for lag in self.lags:
                mean += pm.Normal(f"lag_{lag}", 0, 0.5) * roots.shift(time=lag).fillna(0).values
            pm.Gamma(
                "o3", mu=mean**2 + 1, sigma=pm.HalfNormal("sd", 20),
                observed=network["o3"].clip(0.5).values, dims=("time", "station"),
            )  # fmt: skip
        return graph


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    city = ex.simulate_city(days=730, stations=24)
    city["o3"] = city["o3"].clip(0.5, keep_attrs=True)
    for model, period in [
        (Autoregression(lags=[1, 2], statistic="daily maximum"), "2023-01"),
        (Autoregression(lags=[1, 2]), (None, "2023-01-05")),
        (Autoregression(lags=[1, 2, 24]), (None, "2023-01-05")),
    ]:
        fit = ex.fit(model, city, period=period, draws=250, tune=250, chains=1, seed=1)
        for start in ("2023-02-01", "2024-12-01"):
            began = time.process_time()
            fit.forecast(city, start, draws=1000, seed=1)
            seconds = time.process_time() - began
            print(f"{model.statistic or 'hourly'}, lags {model.lags}, {start}: {seconds:.2f} s")
