"""Each figure of the report, recomputed through the public functions from inputs changed by hand."""

import json
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import creditfolio as cf

MODELS = {
    "basel": {},
    "flat": {"correlation": 0.25},
    "sectors": {"correlation": 0.1, "sector_correlation": 0.35},
    "t copula over 2 years": {"correlation": 0.1, "t_dof": 8, "horizon": 2},
    "downgrades": {"correlation": 0.2, "migration": "sp"},
}


def margin(frame, model, allocation):
    found = cf.required_premium(cf.Portfolio.from_frame(frame), cf.DefaultModel(**model), allocation=allocation)
    return found.offered_premium - found.required_premium


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_the_margin_changes_sign_at_each_break_even(frame, portfolio, model):
    found = cf.report(portfolio, cf.DefaultModel(**model), allocation=0.45)
    multiple, correlation = (found.break_even[name]["value"] for name in ("pd_multiple", "correlation"))
    assert found.today["justified"] and multiple > 1
    below, above = (margin(frame.assign(pd=frame["pd"] * multiple * step), model, 0.45) for step in (0.999, 1.001))
    assert below > 0 > above
    flat = {name: value for name, value in model.items() if name != "sector_correlation"}
    below, above = (margin(frame, flat | {"correlation": correlation + step}, 0.45) for step in (-0.001, 0.001))
    assert below > 0 > above


@pytest.mark.slow
def test_an_allocation_that_is_too_large_needs_fewer_defaults(frame, portfolio):
    found = cf.report(portfolio, allocation=1.3)
    multiple = found.break_even["pd_multiple"]["value"]
    assert not found.today["justified"] and multiple < 1
    assert margin(frame.assign(pd=frame["pd"] * multiple), {}, 1.3) == approx(0, abs=1e-5)
    assert found.break_even["correlation"]["outcome"] == "at_none" and margin(frame, {"correlation": 0}, 1.3) < 0
    assert "would be justified only once" in " ".join(repr(found).split())


def test_a_small_allocation_is_justified_at_every_correlation(frame, portfolio):
    assert cf.report(portfolio, allocation=0.02).break_even["correlation"]["outcome"] == "at_all"
    assert margin(frame, {"correlation": 1}, 0.02) > 0


def test_a_break_even_past_the_slider_is_found(frame, portfolio):
    held = cf.allocate(portfolio, cf.DefaultModel(correlation=0.95)).allocation
    assert cf.report(portfolio, allocation=held).break_even["correlation"]["value"] == approx(0.95, abs=2e-4)


def test_a_default_correlation_that_other_pds_cannot_have_gives_no_break_even(frame):
    rows = frame.head(2).assign(pd=[0.3, 0.1], spread=["50%", "50%"])
    found = cf.report(cf.Portfolio.from_frame(rows), cf.DefaultModel(default_correlation=0.45), allocation=0.1)
    assert found.break_even["pd_multiple"]["outcome"] == "unknown"
    assert "unattainable" in found.break_even["pd_multiple"]["reason"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["flat", "sectors"])
def test_a_stress_is_the_answer_for_the_stressed_inputs(frame, name):
    frame = frame.assign(spread=frame["spread"] + 0.05)
    stresses = cf.report(cf.Portfolio.from_frame(frame), cf.DefaultModel(**MODELS[name]), allocation=0.5).stresses
    assert list(stresses.index) == ["Your model", "Slowdown", "Recession", "Crisis"]
    for row in stresses.itertuples():
        model = cf.DefaultModel(**{key: c + row.correlation_rise * (1 - c) for key, c in MODELS[name].items()})
        rows = frame.assign(pd=frame["pd"] * row.pd_multiple, recovery=frame["recovery"] * (1 - row.recovery_cut))
        stressed = cf.Portfolio.from_frame(rows)
        premium = cf.required_premium(stressed, model, allocation=0.5)
        assert row.allocation == approx(cf.allocate(stressed, model).allocation, rel=1e-5)
        assert row.required_premium == approx(premium.required_premium, rel=1e-5)
        assert row.offered_premium == approx(premium.offered_premium)
        assert row.expected_shortfall == approx(cf.risk(stressed, model).expected_shortfall[0.99], rel=2e-3)


@pytest.mark.slow
def test_a_stress_leaves_the_spread_of_each_grade(frame):
    # At its rating's pd the last issuer is distressed, and left out of the grades' spreads; at a higher pd it is not.
    rows = frame.drop(columns="pd").assign(rating=["BB", "B+", "BB-", "B", "B", "CCC"])
    portfolio = cf.Portfolio.from_frame(rows.assign(spread=[0.02, 0.03, 0.025, 0.045, 0.04, 0.45]))
    grades = {"BB": 0.02, "BB-": 0.025, "B+": 0.03, "B": 0.0425}
    found = cf.report(portfolio, cf.DefaultModel(migration="sp"))
    assert found.optimization.distressed == ("Fir",)
    slowdown = portfolio.issuers.reset_index().drop(columns="weight").eval("pd = 1.5 * pd\nrecovery = 0.9 * recovery")
    exact = cf.allocate(cf.Portfolio.from_frame(slowdown), cf.DefaultModel(migration="sp", rating_spreads=grades))
    assert found.stresses.loc["Slowdown", "expected_loss"] == approx(exact.expected_loss, rel=1e-3)


def test_the_average_correlation_weighs_each_pair(portfolio):
    table = portfolio.issuers
    pairs = np.outer(table["weight"], table["weight"]) * (1 - np.eye(6))
    correlations = np.where(np.equal.outer(*[table["sector"].to_numpy(str)] * 2), 0.35, 0.1)
    found = cf.report(portfolio, cf.DefaultModel(**MODELS["sectors"]))
    assert found.average_correlation == approx((pairs * correlations).sum() / pairs.sum())


@pytest.mark.slow
def test_every_slider_position_is_what_allocate_gives(portfolio, report):
    assert report.what_if.query("own_model and risk_aversion == 5")["allocation"].item() == report.allocation
    for row in report.what_if.itertuples():
        model = cf.DefaultModel(correlation=None if row.own_model else row.correlation)
        exact = cf.allocate(portfolio, model, cf.Investor(row.risk_aversion))
        assert (row.allocation, row.certainty_equivalent) == approx(
            (exact.allocation, exact.certainty_equivalent), rel=1e-5
        )
        assert row.justified == (exact.allocation >= 0.5)


def test_the_curves_peak_and_cross_at_the_allocation(portfolio, report):
    curve = report.curve.set_index("allocation")
    assert 0 < report.allocation < 1 and curve["certainty_equivalent"].idxmax() == report.allocation
    assert curve.loc[report.allocation, "required_premium"] == approx(report.decision.premium, rel=1e-5)
    assert curve.loc[0.5, "required_premium"] == approx(cf.required_premium(portfolio, allocation=0.5).required_premium)
    assert curve["order_4"].idxmax() == approx(report.decision.moment_allocations[4], abs=0.03)


def test_the_number_of_issuers_is_the_uniform_portfolio():
    def uniform(firms):
        return cf.Portfolio.uniform(firms, 0.02, premium=0.003)

    table = cf.report(uniform(30), cf.DefaultModel(correlation=0.4)).issuer_counts
    for firms in (1, 5, 30, 1000):
        for column, correlation in (("allocation", 0.4), ("uncorrelated_allocation", 0)):
            exact = cf.allocate(uniform(firms), cf.DefaultModel(correlation=correlation)).allocation
            assert table.loc[firms, column] == approx(exact, rel=1e-5)


@pytest.mark.slow
def test_the_uncorrelated_loss_is_binomial_even_under_a_t_copula():
    model = cf.DefaultModel(correlation=0.1, t_dof=5)
    found = cf.report(cf.Portfolio.uniform(10, 0.05, recovery=0, premium=0.01), model)
    bins = found.loss_bins
    binomial = [math.comb(10, k) * 0.05**k * 0.95 ** (10 - k) for k in range(4)]
    assert bins.query("uncorrelated_probability > 0")["uncorrelated_probability"].head(4).tolist() == approx(binomial)
    assert bins["probability"].sum() + bins["exceedance"].iloc[-1] == approx(1)
    assert found.uncorrelated["var"] == approx(0.3) and found.risk.var[0.99] > 0.3


@pytest.mark.slow
def test_the_json_is_plain_and_complete(portfolio, report):
    answer = json.loads(json.dumps(report.to_dict(), allow_nan=False))
    assert answer["decision"] == cf.allocate(portfolio).to_dict()
    assert answer["optimization"]["before"]["allocation"] == approx(0.5)
    assert max(answer["optimization"]["weights"].values()) <= 0.25 + 1e-9
    for part in ("decision", "risk", "optimization"):
        assert set(answer[part]["assumptions"]) <= set(answer["assumptions"])
        assert set(answer[part]["warnings"]) <= set(answer["warnings"])
    assert answer["method"] and answer["seed"] is None and answer["standard_errors"] is None
    assert pickle.loads(pickle.dumps(report)).to_dict() == report.to_dict()


@pytest.mark.slow
def test_a_sampled_model_gives_its_seed_and_standard_errors(frame):
    loadings = pd.DataFrame(np.random.default_rng(1).uniform(0, 0.4, (6, 5)), frame["issuer"], list("abcde"))
    portfolio, model = cf.Portfolio.from_frame(frame), cf.DefaultModel(loadings=loadings, seed=7)
    found = cf.report(portfolio, model, allocation=0.3)
    errors = json.loads(json.dumps(found.to_dict(), allow_nan=False))["standard_errors"]
    assert found.seed == 7 and found.allocation == cf.allocate(portfolio, model).allocation
    assert min(errors["allocation"], errors["break_even"]["pd_multiple"]) > 0
    assert errors["stresses"]["Crisis"]["required_premium"] > 0
    assert repr(found).startswith(f"Hold {found.allocation:.0%} of")  # its sampling error is below that rounding


def test_limits_that_cannot_hold_are_an_error(portfolio):
    with pytest.raises(cf.InfeasibleError):
        cf.report(portfolio, limits=[cf.MaxWeight(0.1), cf.TotalAllocation(0.9)])


@pytest.mark.slow
def test_a_failed_optimiser_is_reported_and_proposes_nothing(portfolio, monkeypatch):
    def fail(*_, **__):
        raise cf.CreditfolioError("It did not converge.")

    monkeypatch.setattr("creditfolio.committee.findings.optimize", fail)
    found = cf.report(portfolio)
    assert found.optimization is None and "Trades" not in found.tables
    assert any("It did not converge." in warning for warning in found.warnings)
