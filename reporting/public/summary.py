"""The few sentences that a duty officer sends on."""

from exceedance.reporting.public.notice import Notice
from exceedance.reporting.public.outlook import basis, outlooks
from exceedance.reporting.sections.forecast import main_events


def summary(notice: Notice) -> str:
    """The verdict and its reasons, tomorrow's level with its advice, and the time of issue."""
    language = notice.language
    risk = notice.bulletin.risk
    day = language.date(risk.tomorrow)
    parts = [notice.verdict, *notice.staleness, *notice.reasons(with_clear=True)]
    if risk.alerts.empty:
        rows = risk.table.query("per == 'day' and region.isna() and time == @risk.tomorrow")
        rows = rows[rows["event"].isin(main_events(risk))].dropna(subset="probability")
        parts += [notice.likelihood(row.event, day, row.probability) for row in rows.itertuples()]
    if risk.index and (outlook := outlooks(notice, [risk.tomorrow]).get((risk.tomorrow, None))):
        say = language.say
        values = {"when": day, "level": outlook.level.name}
        if len(risk.index.pollutants) > 1:
            parts += [
                say("Air quality expected on {when} at the worst station: {level}.", **values)
            ]
        else:
            parts += [say("Air quality expected on {when}: {level}.", **values)]
        parts += [outlook.doubt, basis(notice), notice.advice(outlook.level, risk.tomorrow)]
    return language.sentences([*parts, notice.issued, notice.audience.agency])
