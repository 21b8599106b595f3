"""How spreads move by issuer, sector and maturity: the fits behind those parts of the preset."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from creditfolio.history.estimates import Estimate, jackknife, years_of
from creditfolio.numerics.arrays import Array
from creditfolio.problem.parts.grading.term_structure import DURATIONS, INDEX_DURATION, betas
from creditfolio.problem.parts.own_moves import volatility_multiples
from creditfolio.ratings import SP_TRANSITIONS

BAND_DURATIONS = {"IG_1_3": 1.9, "IG_3_5": 3.6, "IG_5_7": 5.1, "IG_7_10": 6.7, "IG_10_15": 8.5, "IG_15plus": 13.0}
NO_SECTOR = "Other"
USUAL_RATING = {"IG": "BBB+", "HY": "BB-", "CDS": "BBB+"}  # for an issuer that has none; a judgement


def fit_term_structure(file: Path) -> dict[str, Estimate]:
    """The elasticity from the bands' twelve-month changes, and the flat spread from their typical levels."""
    logs = np.log(pd.read_csv(file, index_col="date", parse_dates=True)[["IG", *BAND_DURATIONS]].dropna() / 100)
    durations = np.array(list(BAND_DURATIONS.values()))
    shortness = np.log(INDEX_DURATION / np.clip(durations, *DURATIONS))

    def statistic(rows: Array) -> Array:
        levels, changes = np.hsplit(rows, 2)
        band_betas = np.polyfit(changes[:, 0], changes[:, 1:], 1)[0]
        elasticity = np.polyfit(shortness, np.log(band_betas), 1)[0]
        index, *bands = levels.mean(0)
        pull = 1 - betas(durations, elasticity)  # log(band / index) = pull log(flat / index)
        log_flat = index + pull @ (np.array(bands) - index) / (pull @ pull)
        return np.array([elasticity, np.exp(log_flat)])

    values, errors = jackknife(statistic, pd.concat([logs, logs.diff(12)], axis=1).dropna().to_numpy(), per_year=12)
    sample = f"ICE BofA investment-grade spreads in six bands of maturity, {years_of(logs.index)}"
    names = ("maturity_elasticity", "flat_curve_spread")
    return {name: Estimate(value, error, sample) for name, value, error in zip(names, values, errors, strict=True)}


def read_windows(file: Path) -> pd.DataFrame:
    """The windows of about a year. From the longer ones up to half of the issuers vanished."""
    windows = pd.read_csv(file, dtype={"issuer": str})
    windows = windows[(windows["years"] < 1.5) & (windows["spread"] > 0)]
    return windows.assign(
        window=windows["market"] + " " + windows["start"],
        rating=windows["rating"].fillna(windows["market"].map(USUAL_RATING)),
        sector=windows["sector"].where(windows["sector"] != NO_SECTOR),
    )


def migration_variances(rating_spreads: pd.Series) -> pd.Series:
    """By rating: the variance that a year's changes of grade give a survivor's log spread."""
    grades = list(SP_TRANSITIONS)
    chances = np.array([SP_TRANSITIONS[grade][: len(grades)] for grade in grades])
    chances /= chances.sum(1, keepdims=True)
    logs = np.log(rating_spreads[grades].to_numpy())
    variances = pd.Series(chances @ logs**2 - (chances @ logs) ** 2, grades)
    return variances.reindex(rating_spreads.index).ffill().bfill()


def fit_own_moves(file: Path, rating_spreads: pd.Series, elasticity: float) -> dict[str, Estimate]:
    """By normal likelihood, on bonds. The errors come from leaving out each window in turn.

    In a window, an issuer's change over its beta is the market's, plus its sector's, its grade's and its own.
    """
    bonds = read_windows(file).query("market != 'CDS'").dropna(subset="log_spread_change")
    beta = np.where(bonds["market"] == "IG", betas(bonds["duration"].to_numpy(), elasticity), 1)
    bonds["move"] = bonds["log_spread_change"] / beta / np.sqrt(bonds["years"])
    bonds["migration"] = bonds["rating"].map(migration_variances(rating_spreads))
    windows = [window for _, window in bonds.groupby("window")]

    def fitted(some: list[pd.DataFrame]) -> Array:
        def misfit(logs: Array) -> float:
            return sum(_deviance(window, *np.exp(logs)) for window in some)

        found = minimize(misfit, np.log([0.2, 1.0, 0.1]), method="Nelder-Mead", options={"xatol": 1e-6})
        return np.exp(found.x)

    without = np.array([fitted(windows[:left] + windows[left + 1 :]) for left in range(len(windows))])
    errors = np.sqrt((len(windows) - 1) * without.var(0))
    sample = "issuers' spreads in investment-grade and high-yield funds, 2023-2024"
    names = ("issuer_spread_volatility", "issuer_spread_elasticity", "sector_spread_volatility")
    return {name: Estimate(*each, sample) for name, *each in zip(names, fitted(windows), errors, strict=True)}


def _deviance(window: pd.DataFrame, own: float, elasticity: float, of_sectors: float) -> float:
    """Minus twice the restricted log likelihood, in which the market's move is unknown."""
    sector, _ = pd.factorize(window["sector"])
    has_sector = sector >= 0
    variance = window["migration"].to_numpy() + (own * volatility_multiples(window["spread"], elasticity)) ** 2
    variance += np.where(has_sector, 0, of_sectors**2)
    # The market and the sectors are regressors, the first with a flat prior.
    design = np.column_stack([np.ones(len(sector)), of_sectors * (sector[:, None] == np.arange(sector.max() + 1))])
    precision = design.T @ (design / variance[:, None]) + np.diag([0.0] + [1.0] * (design.shape[1] - 1))
    move = window["move"].to_numpy()
    explained = design.T @ (move / variance)
    squares = move @ (move / variance) - explained @ np.linalg.solve(precision, explained)
    return float(squares + np.log(variance).sum() + np.linalg.slogdet(precision).logabsdet)
