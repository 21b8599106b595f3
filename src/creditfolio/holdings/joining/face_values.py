"""From money to face value, for bonds that are held and for those that are not."""

import numpy as np
import pandas as pd

from creditfolio.book import Book
from creditfolio.numerics.arrays import Array

_SAME_CURRENCY = 0.03  # a typical value this near to face times price needs no exchange rate


def own_face_per_value(book: Book) -> Array:
    """[bond]: face value over market value, where the file has both."""
    face, value = (book.rows[name].to_numpy(float) for name in ("face", "market_value"))
    has_amounts = (value > 0) & (face > 0) & book.reading.in_money
    ratio = np.where(has_amounts, face / np.where(value > 0, value, 1), np.nan)
    if "face_per_value" in book.rows:
        return np.where(has_amounts, ratio, book.rows["face_per_value"].to_numpy(float))
    return ratio


def face_per_value(book: Book) -> Array:
    """[bond]: the face value that one unit of money buys; NaN where neither its amounts nor its price tell.

    A price needs the exchange rate, which the bonds with amounts in the same currency show.
    """
    ratio = own_face_per_value(book)
    unit_value = book.rows["unit_value"].to_numpy(float)
    currency = book.extras.get("currency", pd.Series("", book.rows.index)).fillna("").astype(str).str.upper()
    rates = pd.Series(1 / (ratio * unit_value)).groupby(currency).median().dropna()
    home = {"", book.reading.currency or _likely_home(rates, currency)}
    exchange = dict.fromkeys(home, 1.0) | {
        code: 1.0 if code in home and abs(rate - 1) < _SAME_CURRENCY else rate for code, rate in rates.items()
    }
    return np.where(np.isnan(ratio), 1 / (unit_value * currency.map(exchange).to_numpy(float)), ratio)


def _likely_home(rates: pd.Series, currency: pd.Series) -> str:
    """The currency of the market values: that whose rate is nearest to 1, or with no rates the commonest."""
    return str(currency.mode()[0] if rates.empty else (rates - 1).abs().idxmin())
