"""Ratings that add up to a fund's published mix, given to its issuers in the order of their spreads."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from creditfolio.errors import name_some
from creditfolio.holdings.log import Log
from creditfolio.numerics.arrays import Array, Mask
from creditfolio.ratings import SCALE, letter_grade
from creditfolio.units import counted, percent

_DURATION_POWER = 0.43  # within a rating, spreads grow about as this power of duration
_LEAST_SPREAD = 0.0005
_LEAST_DURATION = 0.25
_SAFEST_SPREAD = 0.005  # of the safest twentieth of the bonds, where there are only yields
_ASTRAY = 0.1  # the share of the value that may land in another letter than the mix has it
_SOME_RATED = 0.05


class Market(NamedTuple):
    """What the market says of each bond. NaN where it is unknown."""

    issuers: Sequence[str]
    values: Array
    spreads: Array
    yields: Array
    durations: Array


def estimate_ratings(mix: Array, market: Market, unrated: Mask, log: Log) -> list[str] | None:
    """A rating for each of the `unrated` bonds. None where nothing puts them in order."""
    scores = _scores(market, log)[unrated]
    if np.isnan(scores).all():
        return None
    names, issuer_of = np.unique(np.array(market.issuers, object)[unrated].astype(str), return_inverse=True)
    values = np.nan_to_num(market.values[unrated])
    if not values.any():
        values = np.ones(len(values))
    value = np.bincount(issuer_of, values)
    known = ~np.isnan(scores)
    weights = np.where(value[issuer_of] > 0, values, 1.0) * known  # A candidate's bonds count equally.
    with np.errstate(invalid="ignore"):
        score = np.bincount(issuer_of, weights * np.nan_to_num(scores)) / np.bincount(issuer_of, weights)
    if np.isnan(score).any():
        log.warn(f"With no spread, these get a rating from the middle of the mix: {name_some(names[np.isnan(score)])}.")
        score[np.isnan(score)] = np.nanmedian(score)
    if len(names) > 1 and np.ptp(score) < 1e-9:
        log.warn("The spreads are all alike, so --rating-mix gives out its ratings in the order of the names.")

    # Each issuer takes the rating in which the middle of its share of the value falls.
    order = np.argsort(score, kind="stable")
    middle = np.empty(len(names))
    middle[order] = (np.cumsum(value[order]) - value[order] / 2) / value.sum()
    used = np.flatnonzero(mix)
    notch = used[np.minimum(np.searchsorted(np.cumsum(mix[used]), middle), len(used) - 1)]
    _account(mix, np.bincount(notch, value / value.sum(), len(SCALE)).astype(float), market, unrated, log)
    return [SCALE[each] for each in notch[issuer_of].tolist()]


def _scores(market: Market, log: Log) -> Array:
    """Higher for a bond that the market trusts less."""
    spreads = market.spreads
    if np.isnan(spreads).all() and not np.isnan(market.yields).all():
        log.assume("With no curve, --rating-mix puts the issuers in the order of their yields.")
        spreads = market.yields - np.nanquantile(market.yields, 0.05) + _SAFEST_SPREAD
    typical = 1.0 if np.isnan(market.durations).all() else float(np.nanmedian(market.durations))
    durations = np.maximum(np.nan_to_num(market.durations, nan=typical), _LEAST_DURATION)
    return np.asarray(np.log(np.maximum(spreads, _LEAST_SPREAD)) - _DURATION_POWER * np.log(durations))


def _account(wanted: Array, reached: Array, market: Market, unrated: Mask, log: Log) -> None:
    letters = (
        pd.DataFrame({"wanted": wanted, "reached": reached}).groupby([*map(letter_grade, SCALE)], sort=False).sum()
    )
    listed = ", ".join(f"{letter} {percent(share)}" for letter, share in letters["reached"].items() if share)
    which = "every bond" if unrated.all() else f"the {counted(unrated.sum(), 'bond')} with none"
    log.assume(
        f"The rating of {which} is estimated from --rating-mix, in the order of the issuers' spreads: {listed} by "
        "value. A letter is split evenly into notches; CCC, or an open range, 60/30/10 from its near end."
    )
    if (letters["wanted"] - letters["reached"]).abs().sum() / 2 > _ASTRAY:
        log.warn(f"An issuer has one rating, and these are too few to match --rating-mix. They come to {listed}.")
    rated = float(np.nansum(market.values[~unrated]) / (np.nansum(market.values) or 1))
    if rated > _SOME_RATED:
        log.warn(
            f"--rating-mix is taken as the mix of the unrated bonds alone, though {percent(rated, 0)} of the value is "
            "rated. If it is the whole fund's, add --column rating=none, or give the rest --assume-rating."
        )
