"""Tomorrow's risk as a run's results: for the demo, the forecast study and the command."""

from collections.abc import Sequence

import pandas as pd

from exceedance.core.errors import printable
from exceedance.inference.forecasting.operation.issued import Issued
from exceedance.reporting.public.notice import Audience, Notice
from exceedance.reporting.public.page import public_page
from exceedance.reporting.public.summary import summary
from exceedance.reporting.sections.bulletin import Bulletin
from exceedance.reporting.sections.forecast import detail_sections
from exceedance.studies.study import Results

PAGE = "public.html"


def tested_lines(issued: Issued, tested: Sequence[str], delay: int) -> list[str]:
    """A backtest's sentences, with a caveat if it had newer daily values than this forecast."""
    risk = issued.risk
    lines = list(tested)
    if (
        lines
        and risk.draws
        and risk.step == "day"
        and (late := (risk.tomorrow - risk.start).days) > delay
    ):
        lines.append(
            f"This forecast's data are {late - delay} day(s) older than the backtest's were, so "
            f"expect it to do worse. A study with [backtest] delay = {late} tests such forecasts."
        )
    return lines


def bulletin_of(issued: Issued, past_scores: Sequence[str]) -> Bulletin:
    stale = bool(issued.stale)
    return Bulletin(
        issued.risk, issued.doubts, past_scores, issued.believed, stale, issued.distrusted
    )


def notice_of(issued: Issued, audience: Audience) -> Notice:
    return Notice(
        bulletin=bulletin_of(issued, ()),
        audience=audience,
        issued_at=issued.issued_at,
        timezone=issued.timezone,
        observed=issued.observed,
        last_readings=issued.last_readings,
        silent=issued.silent,
    )


def translated_summary(issued: Issued, audience: Audience) -> str:
    """What a terminal shows first. In English, the verdict says it."""
    return "" if audience.language.is_english else printable(summary(notice_of(issued, audience)))


def document_of(
    issued: Issued, past_scores: Sequence[str], audience: Audience
) -> dict[str, object]:
    """The forecast's JSON."""
    bulletin = bulletin_of(issued, past_scores)
    texts = {"verdict": bulletin.verdict, "doubts": bulletin.all_doubts, "fared": list(past_scores)}
    texts["summary"] = summary(notice_of(issued, audience))
    return issued.facts | texts | issued.risk.to_dict()


def risk_results(issued: Issued, past_scores: Sequence[str], audience: Audience) -> Results:
    """The sections, tables, JSON and public page of a forecast."""
    risk = issued.risk
    bulletin = bulletin_of(issued, past_scores)
    by_day = risk.table["per"] == "day"
    tables = {
        "forecast_days": risk.table[by_day].drop(columns="per"),
        "forecast_stations": risk.stations,
    } | {f"forecast_{name}": table for name, table in risk._by_place().items() if len(table)}
    if risk.step == "hour":
        tables["forecast_hours"] = risk.table[~by_day].drop(columns=["per", "hours_ahead"])
    if risk.fans:
        tables["forecast_quantiles"] = pd.concat([fan.table() for fan in risk.fans])
    for name, table in (("forecast_alerts", risk.alerts), ("forecast_suspect", issued.findings)):
        tables |= {name: table} if len(table) else {}
    return Results(
        [bulletin.section(), *detail_sections(risk)],
        {name: table.reset_index(drop=True) for name, table in tables.items()},
        documents={"forecast": document_of(issued, past_scores, audience)},
        files={PAGE: public_page(notice_of(issued, audience)).encode()} if risk.index else {},
        alerts=[issued.stale] if issued.stale else [],
        verdict=bulletin.verdict if bulletin.decides else "",
    )
