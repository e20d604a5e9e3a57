"""The report's section on the year's outlook."""

import pandas as pd

from exceedance.posterior.law.compliance import Compliance, row_caveats
from exceedance.reporting.document import Block, Section, Table, Text, cell
from exceedance.reporting.wording import chance


def outlook_section(outlook: Compliance, start: pd.Timestamp) -> Section:
    """From `ex.year_outlook`: for each limit, each station's chance of breaking it."""
    table = outlook.table.assign(
        chance=[chance(row.probability, row.undecided) for row in outlook.table.itertuples()],
        caveat=row_caveats(outlook),
    )
    overview = []
    details: list[Block] = []
    for limit, rows in table.groupby("limit", sort=False):
        known = rows.dropna(subset="probability").sort_values("probability", ascending=False)
        likeliest = "–" if known.empty else f"{known['chance'].iloc[0]}\n{known['station'].iloc[0]}"
        overview.append((limit, len(known), (known["probability"] >= 0.5).sum(), likeliest))
        units = rows["units"].iloc[0]
        figures = [
            f"{cell(row.value)}\n({cell(row.lower)} to {cell(row.upper)})"
            for row in rows.itertuples()
        ]
        columns = {
            "station": rows["station"],
            "chance of breaking it": rows["chance"],
            f"year's figure ({units})": pd.Series(figures, rows.index).where(rows["value"].notna()),
            "exceedances so far": rows["exceedances_so_far"],
            "note": rows["note"],
            "doubt": rows["doubt"],
            "caveat": rows["caveat"],
        }
        shown = pd.DataFrame(columns).set_index("station").replace("", None)
        details.append(Table(shown.dropna(axis=1, how="all"), f"{limit}, by station", folded=True))
    headings = ["limit", "stations assessed", "likely to break it", "highest chance"]
    text = Text(
        f"Measurements until {start:%Y-%m-%d %H:%M}, and then days from the same season of earlier "
        "years, scaled to each month's predicted mean. Likely means 50% or more. A station with "
        "too few measurements for a verdict is not assessed."
    )
    caption = f"{start.year} against {outlook.standard.name}"
    summary = Table(pd.DataFrame(overview, columns=headings).set_index("limit"), caption)
    caveats = [Text(sentence, "note") for sentence in outlook.caveats]
    return Section("The year's outlook", [text, *caveats, summary, *details])
