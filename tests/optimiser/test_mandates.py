"""Units of columns and bounds, absent groups, and the counting limits against every subset."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from enumeration import Enumerated, portfolio_of
from pytest import approx
from samples import holdings
from scipy.optimize import minimize

import creditfolio as cf
from creditfolio.optimiser.limit_text import parse_limit

MODEL, INVESTOR = cf.DefaultModel(correlation=0.25), cf.Investor(6, 0.03)
THREE = pd.DataFrame(
    {
        "issuer": ["Aldermoor", "Brantwick", "Corvane"],
        "market_value": 1.0,
        "pd": [0.004, 0.02, 0.05],
        "OAS (bp)": [70.0, 250, 500],
        "coupon": ["3%", "5%", "8%"],
        "Cap (%)": [0.5, 1, 0.25],
        "Green share (%)": [80.0, 10, 0],
        "Score": [80.0, 10, 0],
        "sector": ["Energy", None, "Financials"],
    }
)


def optimum(*limits, frame=THREE):
    return cf.optimize(cf.Portfolio.from_frame(frame), MODEL, INVESTOR, limits)


@pytest.mark.parametrize("caps", [[0.5, 1, 0.25], ["0.5%", "1%", "25bp"]])
def test_a_column_of_caps_is_in_its_headers_unit(caps):
    result = optimum(cf.MaxWeight(column="Cap (%)"), frame=THREE.assign(**{"Cap (%)": caps}))
    assert result.weights.tolist() == approx([0.005, 0.01, 0.0025])


@pytest.mark.parametrize(
    ("limit", "values", "bound"),
    [
        ("OAS (bp)<=150", [70, 250, 500], 150),
        ("OAS (bp)<=1.5%", [70, 250, 500], 150),
        ("OAS (bp)<=0.015", [70, 250, 500], 150),
        ("spread<=150", [70, 250, 500], 150),
        ("spread<=0.015", [70, 250, 500], 150),
        (cf.AverageLimit("OAS (bp)", max=150), [70, 250, 500], 150),
        ("coupon<=4%", [3, 5, 8], 4),
        ("Green share (%)>=50%", [80, 10, 0], 50),
        ("Green share (%)>=50", [80, 10, 0], 50),
        ("Score>=50", [80, 10, 0], 50),
    ],
)
def test_a_bound_is_in_its_own_unit_or_the_headers(limit, values, bound):
    assert np.average(values, weights=optimum(limit).weights) == approx(bound, rel=1e-6)


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        ("coupon<=4", "Write its unit, as 4%"),
        ("pd<=2", "2%"),
        ("Score>=50%", "with no unit"),
        ("sector:Finance<=5%", "Did you mean 'Financials'"),
        ("sector:Enegry<=0%", "Did you mean 'Energy'"),
        ("sector:Tobacco>=5%", "not in the column sector"),
        (cf.MaxActiveWeight(0.03), "--benchmark"),
        ("3<=duration<=benchmark+1", "cannot be read"),
    ],
)
def test_a_limit_in_doubt_is_refused(limit, words):
    with pytest.raises(cf.InputError, match=words):
        optimum(limit)


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        ("sector:*<=5%", "With no sector, these count toward no sector limit: Brantwick"),
        ("sector:Tobacco<=0%", "No bond has the sector 'Tobacco'"),
        ("pd<=0.2", "cannot bind"),
    ],
)
def test_a_limit_that_misses_something_says_so(limit, words):
    assert any(words in line for line in optimum(limit).warnings)


def test_the_groups_that_are_there_stay_limited_beside_one_that_is_not():
    assert optimum("sector:Tobacco,Energy<=1%").weights["Aldermoor"] == approx(0.01)


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("sector:* within 3%", cf.GroupLimit("sector", "*", min=-0.03, max=0.03, relative=True)),
        ("duration within 0.5 of the benchmark", cf.AverageLimit("duration", min=-0.5, max=0.5, relative=True)),
        ("country:UK >= benchmark - 2%", cf.GroupLimit("country", "UK", min=-0.02, relative=True)),
        ("benchmark<=duration<=benchmark+1", cf.AverageLimit("duration", min=0, max=1, relative=True)),
    ],
)
def test_limits_relative_to_the_benchmark_are_read(text, limit):
    assert parse_limit(text) == limit


def test_a_fixed_total_is_priced_on_one_side_only():
    found = [each["limit"] for each in optimum(cf.TotalAllocation(0.2)).binding_limits]
    assert found == ["total allocation <= 20%"]


def test_a_bond_with_an_unknown_call_price_is_not_bought():
    frame = pd.DataFrame(
        {
            "issuer": ["Called", "Plain"],
            "as_of": "2020-10-09",
            "face": 1000.0,
            "market_value": [1060.0, 1000.0],
            "coupon": "8%",
            "maturity": "2026-10-15",
            "call_date": ["2020-11-09", None],
            "rating": "BB",
        }
    )
    result = cf.optimize(cf.Portfolio.from_frame(frame, risk_free=0.01), MODEL, cf.Investor(5, 0.01), allocation=0.02)
    assert result.weights["Called"] <= 0.02 * 1060 / 2060 + 1e-9 < result.weights["Plain"] / 5
    assert any("call price" in line and "not bought: Called" in line for line in result.assumptions)


def best_of_all_subsets(frame, count, least, low, high):
    """The highest certainty equivalent with at most `count` issuers, each from `least` to 10%, in a duration band."""
    best = -np.inf
    for rows in (list(each) for size in range(1, count + 1) for each in combinations(range(len(frame)), size)):
        duration, spread = (frame[name].to_numpy()[rows] for name in ("duration", "spread"))
        if duration.min() > high or duration.max() < low:
            continue
        truth, band = Enumerated.of(frame.iloc[rows]), np.array([duration - low, high - duration])
        found = minimize(
            lambda x, truth=truth, spread=spread: -1e3 * truth.certainty_equivalent(x, spread, 6, 0.03),
            np.full(len(rows), 0.05),
            method="SLSQP",
            bounds=[(least, 0.1)] * len(rows),
            constraints={"type": "ineq", "fun": lambda x, band=band: band @ x},
            tol=1e-12,
        )
        if (band @ found.x).min() > -1e-8:
            best = max(best, -found.fun / 1e3)
    return best


def compare_with_subsets(seed, issuers):
    draw = np.random.default_rng(seed)
    frame = holdings(issuers, seed)
    frame = frame.assign(duration=draw.choice([1, 2, 2.5, 6, 7, 9], issuers), spread=frame["spread"] + 0.004)
    count, least, low = draw.integers(2, 4), draw.choice([0, 0, 0.03]), draw.uniform(3, 5)
    best = best_of_all_subsets(frame, count, least, low, low + 0.6)
    limits = [cf.MaxIssuers(count), cf.MinWeight(least), cf.MaxWeight(0.1), f"{low}<=duration<={low + 0.6}"]
    try:
        return cf.optimize(portfolio_of(frame), None, INVESTOR, limits).certainty_equivalent, best
    except cf.InfeasibleError:
        return -np.inf, best


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 12))])
def test_few_choices_of_issuers_are_searched_in_full(seed):
    found, best = compare_with_subsets(seed, 5 + seed % 4)
    assert found == approx(best, abs=1e-8)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 10))])
def test_the_heuristic_for_many_choices_comes_near_the_best(seed, monkeypatch):
    monkeypatch.setattr("creditfolio.engines.weights.issuer_choice._FEW_CHOICES", 1)
    found, best = compare_with_subsets(seed, 5 + seed % 4)
    assert found == best == -np.inf or 0.97 <= (found - 0.03) / (best - 0.03) <= 1 + 1e-5
