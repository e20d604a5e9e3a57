"""The public page: one static file that makes no request."""

from collections import defaultdict
from dataclasses import dataclass

import pandas as pd

from exceedance.monitoring.timeaxis import DAY, HOUR
from exceedance.reporting.document import templates
from exceedance.reporting.public.notice import Notice
from exceedance.reporting.public.outlook import Outlook, basis, outlooks, shown_days
from exceedance.reporting.public.sketch import sketch_of

# By then the next evening's page should have replaced it.
_LIFETIME = 30 * HOUR


@dataclass(frozen=True)
class _Day:
    relative: str  # today or tomorrow
    date: str
    short_date: str
    weekday: str
    area: Outlook | None
    advice: str
    stations: dict[str, Outlook]  # the worst last, to be drawn on top


@dataclass(frozen=True)
class _Station:
    anchor: str
    name: str
    notes: list[str]


def public_page(notice: Notice) -> str:
    """The HTML. The forecast must have an index."""
    language = notice.language
    forecast = notice.bulletin.risk.index
    assert forecast is not None
    dates = shown_days(notice)
    stations = _stations(notice)
    found = outlooks(notice, dates)
    relative = {notice.today: language.say("Today"), notice.today + DAY: language.say("Tomorrow")}
    days = []
    for date in dates:
        own = {code: found[date, code] for code in stations if (date, code) in found}
        area = found.get((date, None))
        day = _Day(
            relative=relative.get(date, ""),
            date=language.date(date, "full"),
            short_date=language.short_date(date),
            weekday=language.date(date, "EEE"),
            area=area,
            advice=notice.advice(area.level, date) if area else "",
            stations=dict(sorted(own.items(), key=lambda item: item[1].level.number)),
        )
        days.append(day)
    end = max(dates, default=notice.today) + DAY
    issued = notice.on_the_clock(notice.issued_at)
    titles = {
        "eu": language.say("European Air Quality Index"),
        "us": language.say("United States Air Quality Index"),
        "china": language.say("China's Air Quality Index"),
        "india": language.say("India's National Air Quality Index"),
    }
    return (
        templates("exceedance.reporting.public")
        .get_template("public.html")
        .render(
            notice=notice,
            language=language,
            say=language.say,
            counted=language.counted,
            days=days,
            stations=stations,
            sketch=sketch_of(notice.observed, {code: s.name for code, s in stations.items()}),
            basis=basis(notice),
            index_title=titles.get(forecast.index.name, forecast.index.title),
            passed=end <= notice.today,
            day_ends=_for_script(notice.today + DAY, issued),
            expires=_for_script(min(end, issued.tz_localize(None) + _LIFETIME), issued),
        )
    )


def _for_script(clock: pd.Timestamp, issued: pd.Timestamp) -> str:
    """With the offset of the time of issue. Without one, a browser takes its own."""
    return f"{clock:%Y-%m-%dT%H:%M}{issued.isoformat(timespec='minutes')[16:]}"


def _stations(notice: Notice) -> dict[str, _Station]:
    """By code, in the order of their names."""
    language = notice.language
    forecast = notice.bulletin.risk.index
    assert forecast is not None
    silent = defaultdict(list)
    for monitor in notice.silent:
        silent[monitor["station"]].append(monitor["pollutant"])
    known = notice.station_names
    names = pd.Series({code: known.get(code, code) for code in forecast.pollutants})
    names = names.mask(names.duplicated(keep=False), names + " (" + names.index + ")")
    stations: dict[str, _Station] = {}
    for code, name in names.sort_values(
        key=lambda each: each.str.normalize("NFKD").str.casefold()
    ).items():
        notes = [basis(notice, code)]
        if code in silent:
            quiet = language.pollutants(silent[code])
            notes += [
                language.say("There are no recent readings of {pollutants}.", pollutants=quiet)
            ]
        stations[code] = _Station(f"s{len(stations) + 1}", name, list(filter(None, notes)))
    return stations
