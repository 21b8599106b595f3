"""The seeded, made-up portfolios that both sides of every comparison work on."""

import numpy as np
import pandas as pd

RISK_AVERSION, RISK_FREE = 5.0, 0.035
GRADES = {"A": 0.0006, "BBB": 0.002, "BB": 0.007, "B": 0.04, "CCC": 0.15}


def distinct(count: int, sectors: int = 20) -> pd.DataFrame:
    """No two issuers alike, and premiums low enough for the optimum to lie inside the limits."""
    draw = np.random.default_rng(count)
    pd_, recovery = 10 ** draw.uniform(-2.7, -1.2, count), draw.uniform(0.2, 0.6, count)
    loss = pd_ * (1 - recovery)
    return pd.DataFrame(
        {
            "issuer": [f"Issuer {number}" for number in range(count)],
            "sector": [f"Sector {number}" for number in draw.integers(sectors, size=count)],
            "market_value": 1e6 * draw.lognormal(0, 0.6, count),
            "pd": pd_,
            "recovery": recovery,
            "spread": loss + (0.0002 + 0.08 * loss) * draw.uniform(0.7, 1.3, count),
            "correlation": draw.uniform(0.15, 0.35, count),
        }
    )


def severe(count: int) -> pd.DataFrame:
    """Nearer to the paper's examples: a correlation of 50%, a recovery of 20% and a premium of 100 bp."""
    frame = distinct(count)
    return frame.assign(correlation=0.5, recovery=0.2, spread=0.8 * frame["pd"] + 0.01)


def whole_units(count: int) -> pd.DataFrame:
    """Each issuer loses 1 to 10 units."""
    units = np.random.default_rng(1).integers(1, 11, count)
    return distinct(count).drop(columns="spread").assign(market_value=units.astype(float), recovery=0.0)


def rated(count: int) -> pd.DataFrame:
    """Five grades, mostly investment grade, with one correlation."""
    grade = np.random.default_rng(2).choice(list(GRADES), count, p=[0.3, 0.35, 0.2, 0.12, 0.03])
    return distinct(count).drop(columns="spread").assign(pd=[GRADES[each] for each in grade], correlation=0.2)


def priced_bonds(count: int) -> pd.DataFrame:
    """A fund's file: several bonds an issuer, ratings, and yields that follow from coupon, maturity and price."""
    draw = np.random.default_rng(3)
    issuer = draw.integers(count * 3 // 4, size=count)
    grade = issuer % 6
    price, face = draw.uniform(96, 104, count).round(3), 1e5 * draw.integers(5, 60, count)
    return pd.DataFrame(
        {
            "Date": "2026-06-30",
            "Name": [f"Issuer {number} Inc" for number in issuer],
            "Sector": [f"Sector {number % 11}" for number in issuer],
            "Rating": np.array(["BB+", "BB", "BB-", "B+", "B", "B-"])[grade],
            "Coupon": [f"{5.5 + 0.7 * each:.2f}%" for each in grade],
            "Maturity": [f"{year}-06-15" for year in draw.integers(2029, 2037, count)],
            "Par Value": face,
            "Market Value": (face * price / 100).round(2),
        }
    )
