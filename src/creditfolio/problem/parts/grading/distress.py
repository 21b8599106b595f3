"""Issuers whose spread is not explained by their default probability, and so cannot be counted as pay for risk."""

import numpy as np
import pandas as pd

from creditfolio.book import Book
from creditfolio.numerics.arrays import Array, Mask

DISTRESSED_SPREAD = 0.10
# The rest are judgements. First, how many times its expected loss such a spread must be, by where the pd came from.
_MARKET_PD_MULTIPLE = 1
_RATING_PD_MULTIPLE = 2
_OWN_PD_MULTIPLE = 5
# Then, how far an issuer must stand out from the median of its rating.
_PEER_MULTIPLE = 3
_PEER_GAP = 0.03
_FEWEST_PEERS = 5


def distressed(book: Book, expected_loss: Array, from_market: bool = False, peers: Mask | bool = True) -> Mask:
    """Issuers that the market has left behind their rating, judged on annual figures.

    That is a spread of 1,000 bp or more that is over twice the expected loss (five times, where the pd is the user's
    own); or one that is over three times, and 300 bp above, the median of five or more `peers` of the same rating.
    A pd that is partly `from_market` cannot vouch for the spread that it came from, so there once the loss is enough.
    """
    spread = book.numbers["spread"]
    if spread.max() <= _PEER_GAP:
        return np.zeros(len(spread), dtype=bool)
    from_rating = np.isin(book.labels("pd_source"), ["sp", "table"])
    multiple = _MARKET_PD_MULTIPLE if from_market else np.where(from_rating, _RATING_PD_MULTIPLE, _OWN_PD_MULTIPLE)
    found = (spread >= DISTRESSED_SPREAD) & (spread > multiple * expected_loss)
    if from_rating.any():
        by_rating = pd.Series(np.where(peers, spread, np.nan)).groupby(book.labels("rating"))
        median = by_rating.transform("median").to_numpy(float)
        count = by_rating.transform("count").to_numpy(float)
        stands_out = (spread > _PEER_MULTIPLE * median) & (spread > median + _PEER_GAP)
        found |= from_rating & (count >= _FEWEST_PEERS) & stands_out
    return found
