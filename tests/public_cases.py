"""Forecasts for the public from paths that are written by hand, so that no fit is needed."""

import re
from html import unescape

import numpy as np
import pandas as pd
import xarray as xr

import exceedance as ex
from exceedance.core.errors import held_warnings
from exceedance.monitoring.indices import Index
from exceedance.reporting.public.language import Language
from exceedance.reporting.public.levels import levels_of
from exceedance.reporting.public.notice import Audience, Notice
from exceedance.reporting.sections.bulletin import Bulletin

LANGUAGES = ["de", "en", "es", "fr", "it", "pl", "zh"]
MARKUP = "</title><img src=x.png onerror=alert(1)>{x}&amp;"


def risk_of(stations=3, start="2024-07-10 20:00", today=30.0, index="eu", names=None, **laws):
    """The readings and the risk of 20 paths of PM10, which is 30 µg/m³ with these exceptions.

    The first station has measured `today`. Tomorrow it has 130 in 14 paths, and 200 in 6.
    """
    start, rng = pd.Timestamp(start), np.random.default_rng(1)
    codes = [f"S{n + 1}" for n in range(stations)]
    coords = {
        "station": codes,
        "latitude": ("station", 46 + rng.random(stations)),
        "longitude": ("station", 13 + rng.random(stations)),
        "name": ("station", names or codes),
    }
    attrs = {"units": "µg/m³", "statistic": "hourly mean"}
    past = pd.date_range(end=start - pd.Timedelta("1h"), periods=96, freq="h", unit="ns")
    coming = pd.date_range(start, "2024-07-14 23:00", freq="h", unit="ns")
    read = np.full((len(past), stations), 30.0)
    read[past >= "2024-07-10", 0] = today
    drawn = np.full((1, 20, len(coming), stations), 30.0)
    drawn[0, :, coming.day == 11, 0] = [130] * 14 + [200] * 6
    observed = xr.Dataset({"pm10": (("time", "station"), read, attrs)}, coords | {"time": past})
    paths = xr.Dataset(
        {"pm10": (("chain", "draw", "time", "station"), drawn, attrs)},
        coords | {"time": coming, "chain": [0], "draw": range(20)},
    )
    with held_warnings():
        laws = {"standard": "eu-2008"} | laws
        return observed, ex.posterior.forecast_risk(paths, observed=observed, index=index, **laws)


def notice_of(case, language="en", *, agency="", advice=None, stale=False, **changes):
    observed, risk = case
    language = Language.load(language) if isinstance(language, str) else language
    levels = levels_of(risk.index.index, language, advice or {}) if risk.index else []
    usual = {
        "bulletin": Bulletin(risk, stale=stale),
        "audience": Audience(language, agency, levels),
        "issued_at": risk.start,
        "timezone": "Europe/Rome",
        "observed": observed,
        "last_readings": {"pm10": risk.start - pd.Timedelta("1h")},
    }
    return Notice(**usual | changes)


def own_index(*bands):
    scale = {"pollutant": "pm10", "units": "µg/m³", "upper": list(range(50, 50 * len(bands), 50))}
    return Index(bands=[b if isinstance(b, dict) else {"name": b} for b in bands], scales=[scale])


def words(html):
    """A page's text, with single spaces."""
    body = re.sub(r"(?s)<(style|script|svg).*?</\1>", "", html)
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", body)).split())
