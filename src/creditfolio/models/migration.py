"""Rating transitions over the horizon, and the spread that goes with each grade."""

import math

import numpy as np

from creditfolio.arrays import Array, Index

SPREAD_STEP = 0.17
"""A judgement: the rise in log spread per notch where nothing better is known, 55 bp at AAA to 1,000 bp at CCC."""


def transition_rows(matrix: Array, grade: Index, pd: Array, horizon: float) -> Array:
    """[issuer, grade then default]: where each issuer is at the horizon.

    `matrix` is [grade, grade then default] over one year. While an issuer is in its present grade it keeps its own pd,
    and the rest of that row is rescaled. Part of a year moves that part of the way.
    """
    issuers = np.arange(len(grade))
    survive = matrix[grade, :-1].copy()
    survive[issuers, grade] += survive.sum(1) == 0
    own = np.column_stack([survive * ((1 - pd) / survive.sum(1))[:, None], pd])
    state = np.zeros_like(own)
    state[issuers, grade] = 1
    for year in range(math.ceil(horizon)):
        elsewhere = state.copy()
        elsewhere[issuers, grade] = 0
        moved = elsewhere[:, :-1] @ matrix + state[issuers, grade, None] * own
        moved[:, -1] += state[:, -1]
        part = min(horizon - year, 1)
        state = (1 - part) * state + part * moved
    return state


def spreads_at(notches: Array, known_notches: Array, known_spreads: Array) -> Array:
    """Log-linear between the known grades, and SPREAD_STEP a notch beyond them."""
    beyond = notches - np.clip(notches, known_notches[0], known_notches[-1])
    return np.exp(np.interp(notches, known_notches, np.log(known_spreads)) + SPREAD_STEP * beyond)


def monotone_spreads(notch: Array, spread: Array) -> tuple[Array, Array]:
    """The notches present and the median spread of each, pooled where a worse grade would otherwise pay less."""
    from scipy.optimize import isotonic_regression

    notches, counts = np.unique(notch, return_counts=True)
    medians = [np.median(spread[notch == each]) for each in notches]
    return notches, np.exp(isotonic_regression(np.log(medians), weights=counts).x)
