"""Whole commands on a fund like a large investment-grade ETF, in units of the time that Python takes to start."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
from measure import command, python, table

FLAGS = ("--preset", "market", "--assume-rating", "A-", "--curve", "1y=3.7%,2y=3.6%,5y=3.7%,10y=4.1%,30y=4.7%")


def download(bonds: int = 3000) -> pd.DataFrame:
    """Made up, as a provider would publish it: yields and prices, no ratings, and about 420 issuers in 19 sectors."""
    draw = np.random.default_rng(6)
    issuer = (450 * draw.random(bonds) ** 2.2).astype(int)
    years = draw.choice([3, 5, 7, 10, 20, 30], bonds) * draw.uniform(0.8, 1.1, bonds)
    spread = 0.0045 * years**0.25 * draw.lognormal(0, 0.25, 450)[issuer]
    yields = np.interp(years, [2, 5, 10, 30], [0.036, 0.037, 0.041, 0.047]) + spread
    coupon = draw.uniform(0.025, 0.06, bonds).round(4)
    discount = (1 + yields / 2) ** (-2 * years)
    price = 100 * (coupon / yields * (1 - discount) + discount)
    face = 1e3 * draw.integers(2_000, 25_000, bonds)
    maturity = pd.Timestamp("2025-09-30") + pd.to_timedelta((365.25 * years).round(), "D")
    return pd.DataFrame(
        {
            "Name": [f"ISSUER {number} INC" for number in issuer],
            "Sector": [f"Sector {number % 19}" for number in issuer],
            "Market Value": (face * price / 100).round(2),
            "Par Value": face,
            "Price": price.round(2),
            "YTM (%)": (100 * yields).round(2),
            "Coupon (%)": (100 * coupon).round(2),
            "Maturity": maturity.strftime("%Y-%m-%d"),
            "As Of": "2025-09-30",
        }
    )


def whole_commands(folder: Path) -> None:
    """A real fund's file may be named in BENCHMARK_FUND."""
    if not (path := os.environ.get("BENCHMARK_FUND")):
        download().to_csv(path := str(folder / "download.csv"), index=False)
    capped = ("--max-weight", "2%")
    found = {
        "`allocate`": command("allocate", path, *FLAGS, repeats=4),
        "`risk`": command("risk", path, *FLAGS, repeats=4),
        "`optimize --max-weight 2%`": command("optimize", path, *FLAGS, *capped, repeats=4),
        "`report --max-weight 2%`": command(
            "report", path, *FLAGS, *capped, "--output", folder / "fund.html", repeats=2
        ),
    }
    command("example", example := folder / "holdings.csv", repeats=1)
    nothing_compiled = {"NUMBA_CACHE_DIR": str(folder / "empty cache")}
    found["The README's first `allocate`, with no compiled kernels"] = command(
        "allocate", example, "--preset", "market", repeats=1, environment=nothing_compiled
    )
    unit = python("-c", "import pandas, scipy.optimize", repeats=10).seconds
    rows = [(name, each, f"{each.seconds / unit:.1f}") for name, each in found.items()]
    table(f"Whole commands on {Path(path).name}; the unit is {unit:.2f} s", ("command", "cost", "units"), rows)
