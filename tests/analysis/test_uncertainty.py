from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import creditfolio as cf
from creditfolio.inputs.declared import Origin

BONDS = cf.Portfolio.uniform(float("inf"), 0.02, premium=0.01)
INVESTOR = cf.Investor(20)


def fitted(**figures):
    origins = {name: Origin(value, "fit.toml", {"standard_error": error}) for name, (value, error) in figures.items()}
    return cf.DefaultModel(**{name: value for name, (value, _) in figures.items()}, origins=origins)


def allocation_range(*question):
    found = cf.allocate(*question).allocation_range
    return found and SimpleNamespace(**found)


def held(investor=INVESTOR, portfolio=BONDS, **figures):
    return cf.allocate(portfolio, cf.DefaultModel(**figures), investor).allocation


def test_with_one_fitted_figure_the_ends_are_the_allocations_at_its_own_bounds():
    found = allocation_range(BONDS, fitted(correlation=(0.25, 0.03)), INVESTOR)
    ends = [held(correlation=0.25 + side * 1.645 * 0.03) for side in (1, -1)]
    assert [found.low, found.high] == pytest.approx(ends, rel=0.01)


def test_with_several_the_range_holds_nine_in_ten_of_the_allocations_at_drawn_figures(portfolio):
    investor, draw = cf.Investor(10), np.random.default_rng(0)
    found = allocation_range(portfolio, fitted(correlation=(0.25, 0.03), recovery_sd=(0.2, 0.02)), investor)
    slopes = np.array([held(investor, portfolio, correlation=0.28, recovery_sd=0.2),
                       held(investor, portfolio, correlation=0.25, recovery_sd=0.22)])  # fmt: skip
    centre = held(investor, portfolio, correlation=0.25, recovery_sd=0.2)
    drawn = centre + draw.standard_normal((100_000, 2)) @ (slopes - centre)
    assert np.mean((found.low < drawn) & (drawn < found.high)) == pytest.approx(0.9, abs=0.02)
    assert sum(found.shares.values()) == pytest.approx(1)


def test_an_allocation_on_its_cap_still_shows_how_far_it_could_fall():
    investor = cf.Investor(20, max_allocation=0.95 * held(correlation=0.25))
    found = allocation_range(BONDS, fitted(correlation=(0.25, 0.03)), investor)
    assert (found.low, found.high) == pytest.approx(
        (held(correlation=0.25 + 1.645 * 0.03), investor.max_allocation), rel=0.01
    )


def test_a_figure_that_was_typed_over_has_no_error():
    assert allocation_range(BONDS, replace(fitted(correlation=(0.25, 0.03)), correlation=0.3)) is None
