"""Each law of the market model against enumeration: integrated, sampled through the kernel, and simulated."""

import numpy as np
import pandas as pd
import pytest
from enumeration import portfolio_of
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from two_issuers import BONDS, FRAME, RATE, SPREAD, enumerated, model

import creditfolio as cf
from creditfolio.models.spreads import SpreadMoves

INVESTOR = cf.Investor(5, RATE)
LAWS = {
    "drift": {"spread_drift": -0.08},
    "reversion": {"spread_reversion": 0.3},
    "reversion of a given market": {"spread_reversion": 0.3, "market_spreads": {"BBB": 0.013, "BB": 0.05}},
    "fat tails": {"spread_dof": 4},
    "own moves": {"issuer_spread_volatility": 0.3},
    "own moves alone": {"issuer_spread_volatility": 0.3, "spread_volatility": 0},
    "drift alone": {"spread_drift": 0.05, "spread_volatility": 0},
    "constant duration": {"constant_duration": True},
    "market pds": {"market_pd_weight": 0.5},
    "falling recovery": {"recovery_sd": 0.2, "recovery_correlation": 0.5},
}
EVERY = {name: value for law in LAWS.values() for name, value in law.items() if name != "spread_volatility"}


@pytest.mark.parametrize("inputs", [*LAWS.values(), EVERY], ids=[*LAWS, "all"])
def test_a_law_agrees_with_enumeration_and_with_simulation(inputs):
    truth, result = enumerated(**inputs), cf.allocate(BONDS, model(**inputs), INVESTOR)
    assert result.method.startswith(("Exact", "Approximate"))
    assert [result.expected_loss, result.volatility] == approx([truth.mean, truth.volatility], rel=3e-4)
    assert result.allocation == approx(truth.allocation(), rel=1e-3)
    losses = cf.simulate(BONDS, model(**inputs), scenarios=400_000, seed=1)
    for draws, wanted in ((losses, truth.mean), ((losses - truth.mean) ** 2, truth.volatility**2)):
        assert draws.mean() == approx(wanted, abs=4 * draws.std() / len(draws) ** 0.5)


@pytest.mark.slow
def test_the_kernel_gives_what_enumeration_does(sampling):
    sampling()
    truth, asked = enumerated(**EVERY), model(**EVERY, tolerance=0.001)
    result = cf.allocate(BONDS, asked, INVESTOR)
    assert (
        result.method.startswith("Sampled")
        and 0 < 2 * result.standard_errors["allocation"] <= 0.001 * result.allocation
    )
    assert [result.allocation, result.volatility] == approx([truth.allocation(), truth.volatility], rel=0.002)
    assert result.expected_loss == approx(truth.mean, rel=3e-4)
    weights = cf.optimize(BONDS, asked, INVESTOR).weights
    assert weights.tolist() == approx(truth.best(np.array, [0.2, 0.2, 0])[:2], abs=0.002)


@pytest.mark.slow
def test_the_tail_from_scenarios_and_its_contributions():
    inputs = LAWS["own moves"] | LAWS["falling recovery"]
    truth, result = enumerated(**inputs), cf.risk(BONDS, model(**inputs, tolerance=0.005), levels=0.99)
    errors = result.standard_errors
    assert "scenarios" in result.method and result.numerical_error <= 0.005
    assert result.expected_shortfall[0.99] == approx(
        truth.shortfall(0.99), abs=4 * errors["expected_shortfall"][0.99] + 1e-3
    )
    order = np.argsort(-truth.loss)
    parts = np.diff(np.minimum(np.cumsum(truth.chance[order]), 0.01), prepend=0) @ truth.losses[order] * [60, 40]
    assert result.contributions["expected_shortfall"].tolist() == approx(parts, rel=0.03)
    assert 0 < result.contribution_error < 0.03


def test_each_step_is_the_answer_without_the_later_ones():
    inputs = LAWS["fat tails"] | LAWS["market pds"] | LAWS["reversion"]
    steps = cf.allocate(BONDS, model(**inputs), INVESTOR).by_risk
    assert list(steps) == ["default", "downgrades", "spread_moves", "fat_tails", "market_pds", "spread_reversion"]
    for step, name in (
        ("market_pds", "spread_reversion"),
        ("fat_tails", "market_pd_weight"),
        ("spread_moves", "spread_dof"),
    ):
        del inputs[name]
        assert steps[step]["allocation"] == approx(cf.allocate(BONDS, model(**inputs), INVESTOR).allocation, rel=1e-4)


def test_tight_spreads_are_said_in_words_with_the_answer_without_them():
    tight = portfolio_of(FRAME.assign(spread=[0.012, 0.036]))
    without = cf.allocate(tight, model(), INVESTOR).allocation
    first_lines = " ".join(repr(cf.allocate(tight, model(spread_reversion=0.5), INVESTOR)).split()[:110])
    assert (
        "near its typical level: 216 bp judged by these issuers (--market-spreads), against a long-run 250 bp"
        in first_lines
    )
    assert f"it would hold {without:.0%}" in first_lines
    tighter = portfolio_of(FRAME.assign(spread=[0.01, 0.03]))
    assert "is tight: 180 bp" in " ".join(repr(cf.allocate(tighter, model(spread_reversion=0.5), INVESTOR)).split())


@given(st.integers(1, 12), st.floats(0, 1))
def test_other_horizons_follow_the_autoregression(years, reversion):
    mean = variance = 0.0
    for _ in range(years):
        mean, variance = (1 - reversion) * mean + 0.1, (1 - reversion) ** 2 * variance + 1
    over = SpreadMoves(0.3, 0.5, 0.1).over(years, reversion)
    assert [over.drift, over.volatility] == approx([mean, 0.3 * variance**0.5], rel=1e-5)


def test_an_implied_pd_is_flat_beyond_the_grades():
    frame = pd.DataFrame({"issuer": ["Tight", "Between", "Wide"], "market_value": 1.0, "rating": "BBB"})
    bonds = cf.Portfolio.from_frame(
        frame.assign(spread=["10bp", "200bp", "900bp"]), pd_table={"A": 0.001, "BBB": 0.004, "BB": 0.016}
    )
    asked = cf.DefaultModel(rating_spreads={"A": 0.01, "BB": 0.04}, market_pd_weight=1)
    assert (cf.risk(bonds, asked).contributions["expected_loss"] * 5).tolist() == approx([0.001, 0.004, 0.016])


def test_the_models_pd_table_is_the_readers():
    table, frame = {"BBB": 0.02, "BB": 0.07}, FRAME.drop(columns="duration")
    read, modelled = (
        cf.risk(cf.Portfolio.from_frame(frame, pd_table=table)),
        cf.risk(portfolio_of(frame), cf.DefaultModel(pd_table=table)),
    )
    assert read.volatility == modelled.volatility and modelled.expected_loss == approx(0.6 * (0.6 * 0.02 + 0.4 * 0.07))


def test_a_sweep_varies_a_new_input_and_the_spreads_with_it():
    table = cf.sweep(BONDS, model(), INVESTOR, vary={"spread_reversion": [0, 0.3], "spread": [0.03]})
    wider = portfolio_of(FRAME.assign(spread=0.03))
    wanted = [cf.allocate(wider, model(spread_reversion=each), INVESTOR).allocation for each in (0, 0.3)]
    assert table["allocation"].tolist() == approx(wanted) and SPREAD.max() > 0.03


def test_the_preset_names_what_it_was_not_fitted_to():
    frame = FRAME.assign(duration=1.0, recovery=[0.02, 0.4], currency="EUR")
    result = cf.allocate(portfolio_of(frame), cf.DefaultModel.preset("market", tolerance=0.05), INVESTOR)
    assert "these holdings are in EUR" in " ".join(result.warnings)
    assert "The recovery of One is too near" in " ".join(result.assumptions)


def test_a_pd_read_off_a_distressed_spread_does_not_make_it_a_buy():
    bonds = {"issuer": ["Sound", "Failing"], "market_value": [99, 1], "rating": ["BB", "CCC-"], "duration": 3}
    portfolio = cf.Portfolio.from_frame(pd.DataFrame(bonds | {"spread": ["430bp", "5000bp"]}))
    found = cf.optimize(portfolio, cf.DefaultModel.preset("market", tolerance=0.05))
    assert list(found.distressed) == ["Failing"]
    assert found.weights["Failing"] <= 0.01 + 1e-9


@pytest.mark.slow
def test_two_standard_errors_cover_the_enumerated_truth_about_as_often_as_they_claim(sampling):
    sampling()
    inputs = LAWS["own moves"] | LAWS["fat tails"]
    truth, covered = enumerated(**inputs), []
    wanted = truth.allocation(), truth.shortfall(0.99)
    for seed in range(40):
        asked = model(**inputs, tolerance=0.03, seed=seed)
        best, risk = cf.allocate(BONDS, asked, INVESTOR), cf.risk(BONDS, asked, levels=0.99)
        found = best.allocation, risk.expected_shortfall[0.99]
        errors = best.standard_errors["allocation"], risk.standard_errors["expected_shortfall"][0.99]
        covered.append(np.abs(np.subtract(found, wanted)) <= 2 * np.array(errors))
    assert np.mean(covered, axis=0).min() >= 0.8  # 94% is claimed; fewer than 32 of 40 has a chance of 1 in 1,000
