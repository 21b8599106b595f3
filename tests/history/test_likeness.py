"""A series that is not what it is given as."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import creditfolio as cf
from creditfolio.history import example
from creditfolio.history.likeness import doubt_outcomes
from creditfolio.holdings.log import Log

HISTORY = example.made_up_history(20, 0)
MONTHS = pd.period_range("2000-01", periods=180, freq="M")
DATES = MONTHS.strftime("%Y-%m")
DRAW = np.random.default_rng(0)
RETURNS = (0.007 + 0.04 * DRAW.standard_normal(180)).round(5)
LOGS = pd.Series(0.1 * DRAW.standard_normal(180)).ewm(alpha=0.05, adjust=False).mean() * 20
SPREADS = (2 * np.exp(LOGS - LOGS.mean())).round(3).to_numpy()


def table(**columns):
    return pd.DataFrame({"date": DATES, **columns})


@pytest.mark.parametrize(
    ("kind", "columns", "words"),
    [
        ("spreads", {"BAA": SPREADS + 3}, "is a yield"),
        ("spreads", {"Yield to worst": SPREADS + 3}, "is a yield"),
        ("spreads", {"level": 100 * np.exp(np.cumsum(0.005 + RETURNS / 4))}, "index of prices"),
        ("spreads", {"level": 100 * np.exp(np.cumsum(0.006 + (RETURNS - 0.007) / 1.3))}, "index of prices"),
        ("spreads", {"level": 100 + SPREADS}, "far less than a spread"),
        ("equities", {"return": 100 * np.cumprod(1 + RETURNS), "rf": 0.2}, "levels of an index"),
        ("equities", {"return": 1 + RETURNS, "rf": 0.002}, "growth factors"),
        ("equities", {"return": 100 * RETURNS, "rf": np.where(np.arange(180) > 160, 4.5, 0.3)}, "rate a year"),
    ],
)
def test_another_kind_of_series_is_refused(kind, columns, words):
    with pytest.raises(cf.InputError, match=words):
        cf.fit(**{kind: table(**columns)})


def test_a_year_dated_by_its_first_day_is_that_whole_year():
    years = HISTORY["defaults.csv"]
    column = years.columns[0]
    last = int(years[column].max())
    dated = years.assign(**{column: years[column].astype(str) + "-01-01"})
    assert cf.fit(defaults=dated, until=f"{last}-06-30").pd == cf.fit(defaults=years, until=last - 1).pd


@pytest.mark.slow
def test_layouts_that_hold_the_same_spreads():
    truth = cf.fit(spreads=table(spread=SPREADS)).spread_volatility
    named = pd.DataFrame({"date": MONTHS.strftime("%b-%y"), "spread": SPREADS})
    with_change = table(PX_LAST=SPREADS, Change=np.diff(SPREADS, prepend=np.nan))
    beside = pd.concat(
        [table(B=SPREADS), table(BBB=SPREADS[::-1]).assign(date=(MONTHS - 24).strftime("%Y-%m"))], axis=1
    )
    for frame in (named, with_change, beside):
        assert cf.fit(spreads=frame).spread_volatility == approx(truth)
    assert "dates of its own" in " ".join(cf.fit(spreads=beside).warnings)


def test_cash_in_fractions_beside_returns_in_percent():
    cash = np.linspace(0.00101, 0.00399, 180).round(5)
    truth = cf.fit(equities=table(**{"return": RETURNS, "rf": cash})).equity_premium
    assert cf.fit(equities=table(**{"return": 100 * RETURNS, "rf": cash})).equity_premium == approx(truth)


def test_frenchs_archive_and_his_mark_for_a_gap(tmp_path):
    marked = table(**{"Mkt-RF": np.where(np.arange(180) == 0, -99.99, 100 * RETURNS), "RF": 0.2})
    with zipfile.ZipFile(tmp_path / "factors.zip", "w") as archive:
        archive.writestr("factors.CSV", marked.to_csv(index=False))
    assert cf.fit(equities=tmp_path / "factors.zip").equity_premium == approx(
        cf.fit(equities=marked[1:]).equity_premium
    )


def test_safe_default_rates_in_percent_and_a_dash_for_none():
    rates = pd.DataFrame({"year": range(1995, 2015), "Investment grade": [0.1, 0, 0.1, 0, 0.2] * 4})
    assert cf.fit(defaults=rates, obligors=2000).pd["Investment grade"] == approx(0.0008, rel=0.05)
    counts = pd.DataFrame(
        {"year": range(1995, 2015), "rating": "A", "obligors": 500, "defaults": ["-", "-", "-", "1"] * 5}
    )
    assert cf.fit(defaults=counts).pd["A"] == approx(0.0005, rel=0.05)


def test_outcomes_that_are_not_the_next_twelve_months():
    spread = pd.Series(SPREADS / 100)

    def warnings(returns):
        history = table(spread=spread, risk_free=0.03, excess_return=returns).dropna()
        return " ".join(
            cf.backtest(cf.Portfolio.uniform(np.inf, 0.01, spread=0.02), history=history, every=48).warnings
        )

    ahead = 0.005 + 4 * spread.diff(-12)
    assert "twelve months" not in warnings(ahead)
    assert "move the column up" in warnings(ahead.shift(12))
    assert "not to be over twelve months" in warnings(4 * spread.diff(-1))
    with pytest.raises(cf.InputError, match="growth factors"):
        warnings(1 + ahead)


def test_losses_given_default_are_no_default_rates():
    rates = pd.DataFrame({"year": range(2000, 2012), "default_rate": ["55%", "62%", "58%"] * 4})
    with pytest.raises(cf.InputError, match="far above any default rate"):
        cf.fit(defaults=rates, obligors=500)


def test_returns_that_rise_as_spreads_widen_are_doubted():
    spread = pd.Series(SPREADS / 100, MONTHS)
    doubt_outcomes("index.csv", pd.DataFrame({"spread": spread, "excess_return": -4 * spread.diff(-12)}), log := Log())
    assert "rise as its spread widens" in " ".join(log.warnings)


def test_a_fit_with_normal_tails_switches_the_presets_off():
    logs = pd.Series(np.random.default_rng(1).uniform(-0.5, 0.5, 60)).ewm(alpha=0.9).mean()
    found = cf.fit(spreads=pd.DataFrame({"year": range(1960, 2020), "spread": 0.02 * np.exp(logs)}))
    assert found.spread_dof is None
    assert cf.read_settings(io.StringIO(found.to_toml()), preset="market").model.spread_dof is None
