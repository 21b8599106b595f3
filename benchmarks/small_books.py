"""Seeded random combinations of options on up to 40 issuers, none of which may keep anyone waiting."""

from pathlib import Path

import numpy as np
import pandas as pd
from measure import command, table

CASES = 100
MOST_SECONDS = {"report": 20}  # and 10 for the others
_SPREADS = {"A": 0.01, "BBB": 0.016, "BB": 0.03, "B": 0.048, "CCC": 0.09}
_MODELS = (
    "",
    "--preset market",
    "--migration sp --spread-volatility 35%",
    "--spread-volatility 30% --issuer-spread-volatility 25%",
    "--recovery-sd 20% --recovery-correlation 40%",
)
_DEPENDENCE = ("", "--correlation 0.3", "--sector-correlation 0.45", "--t-dof 5", "--sector-correlation 0.45 --t-dof 6")
_PERIODS = ("", "", "--default-model first-passage", "--horizon 5 --carry-until-default")
_INVESTORS = ("", "--risk-aversion 2", "--equity 30%", "--equity best", "--wealth-floor 50%")
_LIMITS = (
    "",
    "--max-shortfall 0.99=8%",
    "--max-volatility 2%",
    "--by-bond",
    "--max-issuers 3 --trading-cost 25bp",
    "--max-issuers 8 --min-weight 2% --max-shortfall 0.99=8%",
)


def book(draw: np.random.Generator) -> pd.DataFrame:
    issuers = int(draw.choice([1, 2, 3, 6, 12, 25, 40]))
    issuer = np.append(np.arange(issuers), draw.integers(issuers, size=draw.integers(issuers)))
    rating = draw.choice(list(_SPREADS), issuers)[issuer]
    return pd.DataFrame(
        {
            "issuer": [f"Issuer {number}" for number in issuer],
            "market_value": (1e6 * draw.lognormal(0, 0.6, len(issuer))).round(),
            "rating": rating,
            "spread": (np.array([_SPREADS[each] for each in rating]) * draw.lognormal(0, 0.2, len(issuer))).round(5),
            "duration": draw.uniform(1, 9, len(issuer)).round(2),
            "sector": [f"Sector {number % 3}" for number in issuer],
        }
    )


def case(seed: int) -> tuple[pd.DataFrame, str, str]:
    """The holdings, the command and its flags."""
    draw = np.random.default_rng(seed)
    name = str(draw.choice(["allocate", "premium", "risk", "risk", "optimize", "optimize", "report"]))
    model, dependence, period, investor, limit = (
        str(draw.choice(each)) for each in (_MODELS, _DEPENDENCE, _PERIODS, _INVESTORS, _LIMITS)
    )
    if "first-passage" in period:
        dependence = dependence.partition("--t-dof")[0]
    flags = [model, dependence, period]
    flags += [] if name == "risk" else [investor]
    flags += [limit] if name == "optimize" else ["--allocation 20%"] if name == "premium" else []
    return book(draw), name, " ".join(" ".join(flags).split())


def small_books(folder: Path) -> None:
    rows = []
    for seed in range(CASES):
        holdings, name, flags = case(seed)
        holdings.to_csv(path := folder / "small.csv", index=False)
        output = ["--output", folder / "small.html"] if name == "report" else []
        found = command(name, path, *flags.split(), *output, repeats=1)
        rows.append((found.seconds / MOST_SECONDS.get(name, 10), name, holdings["issuer"].nunique(), flags, found))
    late = sum(share > 1 for share, *_ in rows)
    slowest = [row[1:] for row in sorted(rows, key=lambda row: -row[0])[:5]]
    table(f"Small books: {late} of {CASES} took too long", ("command", "issuers", "flags", "cost"), slowest)
