import numpy as np
import pandas as pd
import pytest

import exceedance as ex

pytestmark = pytest.mark.filterwarnings("ignore:.*(a station and a quantity|the unit of nox)")
MONTHS = pd.date_range("2021-01", periods=14, freq="MS")
ENDS = MONTHS + pd.offsets.MonthEnd()
VALUES = 30.5 + np.arange(14)
OPTIONS = {"statistic": "monthly mean", "units": {"no2": "ug/m3"}}
TUBES = [
    f"{a - pd.Timedelta(days=2):%F},{b - pd.Timedelta(days=1):%F}"
    for a, b in zip(MONTHS, ENDS, strict=True)
]


def written(folder, header, stamps):
    rows = [f"{stamp},{value},{value + 10}" for stamp, value in zip(stamps, VALUES, strict=True)]
    (path := folder / "town.csv").write_text("\n".join([header, *rows, ""]))
    return path


@pytest.mark.parametrize(
    ("header", "stamps"),
    [
        ("date", MONTHS.strftime("%F")),
        ("date", ENDS.strftime("%d/%m/%Y")),
        ("time", MONTHS.strftime("%Y-%m-15 00:00")),
        ("month", MONTHS.strftime("%Y-%m")),
        ("date", MONTHS.strftime("%Y%m")),
        ("Month", MONTHS.strftime("%b %Y")),
        ("date", MONTHS.strftime("%m/%Y")),
        ("year,month", MONTHS.strftime("%Y,%m")),
        ("start,end", TUBES),
    ],
)
def test_monthly_means_are_read_when_asked_for(tmp_path, header, stamps):
    path = written(tmp_path, f"{header},Hill NO2 monthly mean,Vale NO2 monthly mean", stamps)
    values = ex.read(path, **OPTIONS)["no2"]
    assert values.attrs["statistic"] == "monthly mean"
    expected = pd.DataFrame({"Hill": VALUES, "Vale": VALUES + 10}, MONTHS)
    assert values.dropna("time").to_pandas().to_dict() == expected.to_dict()


def test_capture_is_the_share_of_the_months(tmp_path):
    path = written(tmp_path, "date,Hill NO2,Vale NO2", MONTHS.strftime("%F"))
    path.write_text(path.read_text().replace(",33.5,", ",,"))
    found = ex.inspect(path, **OPTIONS)
    assert found.capture["no2"].to_dict() == {"Hill": 13 / 14, "Vale": 1}
    assert found.variables.loc["no2", "capture"] == pytest.approx(27 / 28)
    assert ": 14 months" in str(found)


def test_the_refusal_names_the_option(tmp_path):
    with pytest.raises(ex.ExceedanceError, match='give statistic="monthly mean"'):
        ex.read(written(tmp_path, "date,no2,nox", MONTHS.strftime("%F")))


def test_days_are_not_taken_for_months(tmp_path):
    days = pd.date_range("2021-01-01", periods=14).strftime("%F")
    with pytest.raises(ex.ExceedanceError, match="several dates in 2021-01"):
        ex.read(written(tmp_path, "date,no2,nox", days), **OPTIONS)


def test_only_the_annual_mean_is_judged_and_a_month_counts_by_its_days(tmp_path):
    network = ex.read(written(tmp_path, "date,no2,nox", MONTHS.strftime("%F")), **OPTIONS)
    table = ex.posterior.compliance(network, standard="eu-2030", pollutants="no2").table
    table = table.reset_index().query("year == 2021")
    judged = table[table["verdict"] != "not assessed"]
    assert judged["limit"].str.contains("annual").tolist() == [True]
    assert judged["value"].item() == round(
        np.average(VALUES[:12], weights=MONTHS.days_in_month[:12])
    )


@pytest.mark.parametrize(
    "model",
    [
        ex.NetworkForecaster(pollutants=["no2"]),
        ex.SpaceTimeAR(pollutants={"no2": "log"}),
        ex.WeatherAdjustedTrend("no2", "daily mean"),
    ],
)
def test_a_model_of_days_refuses_them(tmp_path, model):
    network = ex.read(written(tmp_path, "date,no2,nox", MONTHS.strftime("%F")), **OPTIONS)
    with pytest.raises(ex.ExceedanceError, match="monthly mean"):
        ex.fit(model, network)
