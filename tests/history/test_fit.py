"""Each fit against a plain calculation, and against histories drawn from known figures."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.special import gammaln, ndtr, ndtri

import creditfolio as cf
from creditfolio.history import example
from creditfolio.history.estimates import jackknife
from creditfolio.history.fitting import fit_histories
from creditfolio.history.ladder import Ladder
from creditfolio.history.probit import Counts
from creditfolio.ratings import SCALE

HISTORY = example.made_up_history()
STEEPNESS = 2.5  # of log pd in log spread along the ladder below, so the true weight is the elasticity over this
SPREADS = pd.Series(0.003 * np.exp(0.25 * np.arange(len(SCALE))), SCALE)
LADDER = Ladder(0.9 * (SPREADS / SPREADS.max()) ** STEEPNESS, SPREADS)
TRUE = example.TRUE | {
    "market_pd_weight": example.ELASTICITY / STEEPNESS,
    "equity_correlation": example.TRUE["spread_correlation"] * example.TRUE["equity_spread_correlation"],
    "long_run_spread": example.TYPICAL_SPREAD * np.exp(0.3**2 / (2 * 0.3)),
}


def errors_in_standard_errors(years, seed):
    files = example.made_up_history(years, seed)
    found = fit_histories(
        LADDER,
        files["defaults.csv"],
        None,
        [files["spreads.csv"]],
        files["equities.csv"],
        files["recoveries.csv"],
        None,
    )
    return {name: (found.figures[name].value - true) / found.figures[name].error for name, true in TRUE.items()}


def drawn_defaults(correlation, years, seed, obligors=500):
    draw, pds = np.random.default_rng(seed), {"BB": 0.01, "B": 0.05}
    scores = (ndtri(list(pds.values())) - correlation**0.5 * draw.standard_normal((years, 1))) / (
        1 - correlation
    ) ** 0.5
    rows = pd.MultiIndex.from_product([range(2020 - years, 2020), pds], names=["year", "rating"]).to_frame(index=False)
    return rows.assign(obligors=obligors, defaults=draw.binomial(obligors, ndtr(scores)).ravel())


@pytest.mark.parametrize(
    ("obligors", "defaults", "width"), [(50, 0, 0.3), (300, 0, 0.8), (20_000, 900, 0.5), (9, 9, 1)]
)
def test_a_years_likelihood_is_the_integral_over_its_factor(obligors, defaults, width):
    def density(z):
        return stats.binom.pmf(defaults, obligors, ndtr(-2 + width * z)) * stats.norm.pdf(z)

    found = Counts(np.array([[obligors]], float), np.array([[defaults]], float)).by_year(np.array([[-2.0]]), width)[0]
    ways = gammaln(obligors + 1) - gammaln(defaults + 1) - gammaln(obligors - defaults + 1)
    assert np.exp(found[0] + ways) == pytest.approx(
        integrate.quad(density, -9, 9, points=[0.6], limit=200)[0], rel=1e-5
    )


@pytest.mark.slow
def test_every_figure_of_a_long_made_up_history_is_recovered_within_its_error():
    assert max(map(abs, errors_in_standard_errors(100, 1).values())) < 3


@pytest.mark.slow
def test_standard_errors_cover_the_truth_about_as_often_as_they_claim():
    errors = pd.DataFrame([errors_in_standard_errors(100, seed) for seed in range(30)])
    assert (errors.abs() < 2).mean().min() >= 0.8
    assert errors.std().between(0.6, 1.5).all()
    assert errors.mean().abs().max() < 0.7


@pytest.mark.slow
def test_the_errors_of_pd_and_correlation_cover_the_truth():
    fits = [cf.fit(defaults=drawn_defaults(0.15, 40, seed)) for seed in range(60)]
    assert np.mean([abs(each.correlation - 0.15) < 2 * each.standard_errors["correlation"] for each in fits]) >= 0.85
    assert np.mean([abs(each.pd["B"] - 0.05) < 2 * each.standard_errors["pd"]["B"] for each in fits]) >= 0.85


def test_pd_and_correlation_are_recovered():
    found = cf.fit(defaults=drawn_defaults(0.15, 150, 3))
    assert found.correlation == pytest.approx(0.15, abs=2.5 * found.standard_errors["correlation"])
    assert found.pd["BB"] == pytest.approx(0.01, abs=2.5 * found.standard_errors["pd"]["BB"])
    assert found.standard_errors["correlation"] < 0.025
    assert found.samples["correlation"] == "the default history, 1870-2019"


@pytest.mark.slow
def test_steady_default_rates_put_the_correlation_on_its_boundary_with_an_error_all_the_same():
    found = cf.fit(defaults=drawn_defaults(0, 12, 0).assign(defaults=[5, 25] * 12))
    assert found.correlation == 0
    assert 0 < found.standard_errors["correlation"] < 0.01
    assert dict(found.pd) == pytest.approx({"BB": 0.01, "B": 0.05}, rel=1e-4)
    assert "boundary" in found.warnings[0]


def test_a_grade_with_no_default_changes_nothing_else_and_keeps_a_pd_in_the_settings():
    rows = drawn_defaults(0.15, 20, 0)
    found = cf.fit(defaults=pd.concat([rows, rows[rows["rating"] == "B"].assign(rating="AA", defaults=0)]))
    assert found.pd["AA"] == 0
    assert found.correlation == pytest.approx(cf.fit(defaults=rows).correlation)
    assert "AA had no default in 10,000 obligor-years" in found.warnings[0]
    table = tomllib.loads(found.to_toml())["pd-table"]
    assert table["AA"] == cf.DefaultModel.preset("market").pd_table["AA"]
    assert table["B+"] < table["B"] == pytest.approx(found.pd["B"], rel=1e-3)


@pytest.mark.parametrize(("defaults", "words"), [([0, 0], "no default at all"), ([0, 0, 500, 500], "above 90%")])
def test_defaults_that_say_nothing_are_refused(defaults, words):
    with pytest.raises(cf.InputError, match=words):
        cf.fit(
            defaults=drawn_defaults(0, 12, 0)
            .assign(defaults=np.resize(defaults, 24))
            .replace({"rating": {"B": "CCC", "BB": "CC"}})
        )


def test_reversion_and_volatility_are_those_of_least_squares():
    found, logs = cf.fit(spreads=HISTORY["spreads.csv"]), np.log(HISTORY["spreads.csv"]["spread"].to_numpy())
    line = stats.linregress(logs[:-12], logs[12:] - logs[:-12])
    assert found.spread_reversion == pytest.approx(-line.slope)
    assert found.spread_volatility == pytest.approx(np.std(logs[12:] - (1 + line.slope) * logs[:-12]))
    assert (
        found.standard_errors["spread_reversion"] > 2 * line.stderr
    )  # which takes the overlapping years as independent
    assert "short sample overstates reversion" in found.warnings[0]
    drift = found.spread_reversion * (np.log(found.long_run_spread) - logs) - found.spread_volatility**2 / 2
    assert drift.mean() == pytest.approx(0, abs=1e-12)


def test_a_fat_tail_is_recovered():
    draw, logs = np.random.default_rng(5), np.zeros(12 * 200)
    for month in range(12, len(logs)):  # twelve interleaved yearly series
        logs[month] = 0.7 * logs[month - 12] + 0.3 * draw.standard_t(5) * (3 / 5) ** 0.5
    months = pd.period_range("1820-01", periods=len(logs), freq="M").strftime("%Y-%m")
    found = cf.fit(spreads=pd.DataFrame({"date": months, "spread": 0.02 * np.exp(logs)}))
    assert found.spread_dof == pytest.approx(5, abs=2.5 * found.standard_errors["spread_dof"])
    assert found.standard_errors["spread_dof"] < 1


def test_the_jackknife_allows_for_overlap():
    sums = np.convolve(np.random.default_rng(0).standard_normal(12_011), np.ones(12), "valid")[:, None]
    errors = [jackknife(lambda rows: rows.mean(0), part, 12)[1][0] for part in np.split(sums, 10)]
    assert np.mean(errors) == pytest.approx(12 / np.sqrt(1200), rel=0.15)


def test_the_longest_series_decides_and_a_graded_one_sets_its_level():
    spreads = HISTORY["spreads.csv"]
    found = cf.fit(spreads=[spreads.tail(150).rename(columns={"spread": "B"}), spreads])
    assert found.spread_reversion == cf.fit(spreads=spreads).spread_reversion
    typical = np.exp(np.log(spreads["spread"]).tail(150).mean()), np.exp(np.log(spreads["spread"]).mean())
    assert found.rating_spreads["B"] / found.long_run_spread == pytest.approx(typical[0] / typical[1])


def test_spreads_that_do_not_revert_get_no_long_run_level():
    spreads = HISTORY["spreads.csv"]
    found = cf.fit(spreads=spreads.assign(spread=spreads["spread"] ** 0.5 / 100 * np.exp(spreads.index / 200)))
    assert found.long_run_spread is None
    assert "spread-reversion" not in found.to_toml()


@pytest.mark.slow
def test_nothing_after_the_date_counts():
    def fitted(files, **more):
        return cf.fit(
            **{name: files[f"{name}.csv"] for name in ("defaults", "spreads", "equities", "recoveries")}, **more
        )

    early = {name: rows[rows.iloc[:, 0].astype(str).str[:4] <= "2000"] for name, rows in HISTORY.items()}
    assert fitted(HISTORY, until="2000-12-31").to_toml() == fitted(early).to_toml()
    with pytest.raises(cf.InputError, match="at least 7 years.*a later --until"):
        fitted(HISTORY, until=1988)


def test_histories_that_hardly_overlap_are_not_linked():
    found = cf.fit(defaults=HISTORY["defaults.csv"].head(50), spreads=HISTORY["spreads.csv"].iloc[72:])
    assert found.market_pd_weight is None
    assert "4 usable years in common" in " ".join(found.warnings)


def test_recoveries_by_default_and_losses_by_year_agree():
    draw = np.random.default_rng(0)
    bonds = pd.DataFrame({"year": np.repeat(range(2000, 2012), 15), "recovery": draw.beta(2, 3, 180)})
    years = (100 - 100 * bonds.set_index("year")["recovery"]).groupby(level=0).agg(["mean", "std", "size"])
    one, other = cf.fit(recoveries=bonds), cf.fit(recoveries=years.set_axis(["LGD.mean", "LGD.vol", "defs"], axis=1))
    assert (one.recovery, one.recovery_sd) == pytest.approx((other.recovery, other.recovery_sd))
    assert one.recovery == pytest.approx(bonds["recovery"].mean())
    assert one.recovery_correlation is None


def test_published_series_give_the_figures_of_an_independent_fit(real_history):
    found = cf.fit(defaults=real_history / "spdata.raw.df.csv", spreads=real_history / "BAMLH0A0HYM2.csv")
    assert (found.correlation, found.pd["A"], found.pd["CCC"]) == pytest.approx(
        (0.055271, 0.0004269, 0.207919), rel=1e-4
    )
    assert (found.spread_reversion, found.spread_volatility) == pytest.approx((0.537612, 0.339853), rel=1e-5)
