"""Tomorrow's bands of an index at each station, beside persistence with its past errors.

    python benchmarks/bands.py [NETWORK:INDEX...]

The fits, the pollutants and the test years are those of networks.py.
"""

import sys
import warnings

import pandas as pd
from measure import Scorecard
from networks import DIRECT, HOUR, NETWORKS, read

import exceedance as ex


def score(place: str, indices: list[str], card: Scorecard) -> None:
    network, period = read(place), NETWORKS[place][2:]
    training = network.sel(time=slice(None, pd.Timestamp(period[0]) - 5 * HOUR))
    fit = ex.fit(ex.NetworkForecaster(list(DIRECT[place])), training, seed=1)
    for index in indices:
        tested = ex.backtest(fit, network, period, index=index, draws=200, seed=1, progress=False)
        scores, reliability = tested.band_scores(), tested.band_reliability()
        name, cases = f"{place}, {index}", reliability["cases"]
        print(f"\n{name}\n{scores.round(3)}\n{reliability.round(3)}\n", file=sys.stderr)
        gaps = 100 * (reliability["observed"] - reliability["forecast"]).abs()
        card.add(f"{name}: skill", 100 * scores["rps_skill"].iloc[0], "%", at_least=15)
        card.add(f"{name}: reliability, mean gap", (gaps * cases).sum() / cases.sum(), "points")
        card.add(f"{name}: reliability, largest gap", gaps[cases >= 100].max(), "points")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ex.ExceedanceWarning)
    card, wanted = Scorecard(), {}
    for name in sys.argv[1:] or ["netherlands:eu", "beijing:eu", "beijing:china"]:
        place, index = name.split(":")
        wanted.setdefault(place, []).append(index)
    for place, indices in wanted.items():
        score(place, indices, card)
    card.exit()
