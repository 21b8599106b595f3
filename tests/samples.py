"""Small made-up portfolios and models that several test files share."""

import numpy as np
import pandas as pd
from enumeration import portfolio_of
from hypothesis import strategies as st


def holdings(count=8, seed=0):
    draw = np.random.default_rng(seed)
    rating = draw.choice(["BBB", "BB", "B"], count)
    pd_ = pd.Series(rating).map({"BBB": 0.004, "BB": 0.015, "B": 0.05}).to_numpy() * draw.uniform(0.7, 1.3, count)
    recovery = draw.uniform(0.25, 0.55, count)
    return pd.DataFrame(
        {
            "issuer": [f"Issuer {number}" for number in range(count)],
            "market_value": 1000 * draw.lognormal(0, 0.5, count),
            "pd": pd_,
            "recovery": recovery,
            "spread": pd_ * (1 - recovery) * draw.uniform(1.1, 1.4, count) + 0.002,
            "correlation": draw.uniform(0.1, 0.4, count),
            "rating": rating,
            "sector": [("Energy", "Retail", "Media")[number % 3] for number in range(count)],
            "country": [("US", "UK")[number // 2 % 2] for number in range(count)],
            "duration": draw.uniform(2, 7, count),
        }
    )


def portfolio(count=8, seed=0):
    return portfolio_of(holdings(count, seed))


def labelled(matrix, names=None):
    names = names or [f"Issuer {number}" for number in range(len(matrix))]
    return pd.DataFrame(np.array(matrix, dtype=float), names, names)


def loadings(count=8, factors=2, seed=1):
    draw = np.random.default_rng(seed)
    values = np.column_stack(
        [draw.uniform(0.3, 0.55, count), draw.uniform(-0.6, 0.7, (count, factors - 1)) / factors**0.5]
    )
    return pd.DataFrame(values, [f"Issuer {n}" for n in range(count)], [f"factor {n}" for n in range(factors)])


def matrix_of(table):
    matrix = table.to_numpy() @ table.to_numpy().T
    np.fill_diagonal(matrix, 1)
    return labelled(matrix, list(table.index))


SECTOR_TABLE = labelled([[0.4, 0.15, 0.05], [0.15, 0.3, 0.2], [0.05, 0.2, 0.35]], ["Energy", "Retail", "Media"])

small_holdings = st.builds(holdings, st.integers(1, 7), st.integers(0, 10**6))
aversions = st.sampled_from([0.3, 0.99, 1, 2, 5, 20])
