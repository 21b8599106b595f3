"""Test the preset on the choice of issuers. docs/evidence.md reports what it prints.

python scripts/issuer_choice.py FOLDER
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from rebuild_preset import BY_ISSUER
from structure import read_windows

import creditfolio as cf
from creditfolio.analysis.tracking import covariance_for
from creditfolio.numerics.arrays import Array
from creditfolio.portfolio import book_of
from creditfolio.problem.prepare import prepare

RANDOM_PORTFOLIOS = 200
RANDOM_ISSUERS = 20
LEAST_IN_SECTOR = 5
LOSS_ON_DEFAULT = 0.6
MODELS = {
    "preset": cf.DefaultModel.preset("market"),
    "no structure": cf.DefaultModel.preset(
        "market",
        issuer_spread_volatility=0.2,
        issuer_spread_elasticity=None,
        sector_spread_volatility=None,
        maturity_elasticity=None,
    ),
}


def as_portfolio(window: pd.DataFrame) -> cf.Portfolio:
    holdings = window[["issuer", "sector", "rating", "spread", "duration"]].assign(market_value=window["weight"] * 1e9)
    return cf.Portfolio.from_frame(holdings.assign(issuer=[f"Issuer {number}" for number in range(len(window))]))


def active_weights(window: pd.DataFrame, index: Array) -> dict[str, list[Array]]:
    """Equal weights in issuers taken at random, and the index's own weights in each sector, less the index."""
    draw = np.random.default_rng(0)
    chosen = [draw.permutation(len(index)) < RANDOM_ISSUERS for _ in range(RANDOM_PORTFOLIOS)]
    sizes = window["sector"].value_counts()
    in_sector = [index * (window["sector"] == name).to_numpy(bool) for name in sizes.index[sizes >= LEAST_IN_SECTOR]]
    kinds = {"random": chosen, "one sector": in_sector}
    return {kind: [held / held.sum() - index for held in portfolios] for kind, portfolios in kinds.items()}


def tracking_ratios(window: pd.DataFrame, model: cf.DefaultModel) -> dict[str, float]:
    """Realised over forecast tracking error, among the issuers whose outcome is known."""
    window = window.dropna(subset="excess_return")
    years = window["years"].iloc[0]
    problem = prepare(book_of(as_portfolio(window)), model)
    surprise = window["excess_return"].to_numpy() - years * (window["spread"].to_numpy() - problem.losses.expected_loss)
    covariance = covariance_for(problem.losses, problem.weight)
    ratios = {}
    for kind, bets in active_weights(window, problem.weight).items():
        squares = [(bet @ surprise) ** 2 / (years * bet @ covariance.with_exposure(bet)[0]) for bet in bets]
        ratios[kind] = float(np.sqrt(np.mean(squares)))
    return ratios


def optimised_gain(window: pd.DataFrame, model: cf.DefaultModel) -> dict[str, float]:
    """In basis points a year over the index, with its dts kept. An issuer that vanished counts as the index did."""
    largest = float(window["weight"].max() / window["weight"].sum())
    limits = [cf.TotalAllocation(1.0), cf.MaxWeight(max(0.02, 2 / len(window), largest)), "dts within 1%"]
    found = cf.optimize(as_portfolio(window), model, cf.Investor(5, risk_free=0.03), limits)
    active = found.weights.to_numpy() - (window["weight"] / window["weight"].sum()).to_numpy()
    returns = window["excess_return"].to_numpy() / window["years"].iloc[0]
    vanished = np.isnan(returns)
    index_return = np.average(returns[~vanished], weights=window["weight"][~vanished])
    realised = active @ np.where(vanished, index_return, returns)
    on_default = -LOSS_ON_DEFAULT - index_return
    return {
        "claimed": 1e4 * (found.after["premium"] - found.before["premium"]),
        "realised": 1e4 * realised,
        "if the vanished defaulted": 1e4 * (realised + on_default * active[vanished].sum()),
        "if only those bought did": 1e4 * (realised + on_default * np.maximum(active[vanished], 0).sum()),
        "% of the optimum vanished": 100 * found.weights.to_numpy()[vanished].sum(),
    }


def study(folder: Path, model: cf.DefaultModel) -> pd.DataFrame:
    windows = read_windows(folder / BY_ISSUER).groupby("window")
    rows = {name: tracking_ratios(window, model) | optimised_gain(window, model) for name, window in windows}
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    history = parser.parse_args().folder
    for label, each in MODELS.items():
        print(label, study(history, each).round(2).to_string(), sep="\n")
