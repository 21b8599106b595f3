"""Rebuild the market preset from a folder of history. docs/history.md says where each file comes from.

python scripts/rebuild_preset.py FOLDER > src/creditfolio/inputs/presets/market.toml
python scripts/rebuild_preset.py FOLDER --until 1996 > before_1997.toml
"""

import argparse
import math
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri
from structure import fit_own_moves, fit_term_structure

from creditfolio.history.default_rates import fit_defaults, read_defaults
from creditfolio.history.fitting import fit_histories, rounded, source_of
from creditfolio.history.ladder import Ladder
from creditfolio.history.series import last_date
from creditfolio.history.spread_moves import SpreadSeries, fit_spreads, long_run_lift, read_spreads
from creditfolio.holdings.log import Log
from creditfolio.inputs.settings_file import settings_text
from creditfolio.ratings import NOTCH, SCALE, SP_PD, letter_grade

CENTURY, MOODYS, SP, FRENCH, ALTMAN = (
    "baa_less_aaa.csv", "SFEMoodydefault.csv", "SP_defaults.csv", "F-F_Research_Data_Factors.csv", "credloss.csv",
)  # fmt: skip
BY_GRADE = "oas_by_grade_and_maturity.csv"
BY_ISSUER = "issuer_windows.csv"
CREDITS = {
    CENTURY: "Moody's Baa less Aaa yield",
    MOODYS: "Moody's default rates by grade",
    FRENCH: "Kenneth French's US equity returns",
    ALTMAN: "Altman's losses given default",
}
FITTED = (
    "spread_volatility", "spread_reversion", "spread_dof", "spread_skew", "spread_correlation", "market_pd_weight",
    "recovery_sd", "recovery_correlation", "equity_premium", "equity_volatility", "equity_correlation",
    "equity_spread_correlation",
)  # fmt: skip

SP_COUNTED = 20 / 36  # the years with counts, of those in the averages

# The judgements.
OBLIGORS = 300  # in each of Moody's grades, whose counts are not published with the rates
TOLERANCE = 0.003


def pd_table(folder: Path, until: date | None) -> tuple[pd.Series, dict[str, Any]]:
    """S&P's pooled figure for CCC and below stays with CCC. The notches around it are evenly spaced in probit."""
    pds = pd.Series(SP_PD)
    fitted = fit_defaults(read_defaults(folder / SP, None, until, Log()), Log()).pds
    source: dict[str, Any] = {
        "source": "S&P Global's one-year averages; judgement for CCC+, CCC-, CC and C",
        "years": "1981-2016",
    }
    if until:
        pds *= [fitted[grade].value / SP_PD[grade] if grade in fitted else 1 for grade in map(letter_grade, SCALE)]
        pds = pds.cummax()
        source["source"] += f"; A to CCC scaled to S&P's counts of {source_of(fitted['B'])['years']}"
    step = (ndtri(pds["CCC"]) - ndtri(pds["B-"])) / 2
    for rating in SCALE[NOTCH["CCC+"] :]:
        pds[rating] = ndtr(ndtri(pds["B-"]) + step * (NOTCH[rating] - NOTCH["B-"]))
    # The averages are published with no error. Those of the counts stand in, allowing for the longer sample.
    like = [fitted.get(letter_grade(rating), fitted["A"]) for rating in SCALE]
    errors = pds * (1 - pds) * [each.error / each.value / (1 - each.value) for each in like]
    return pds, source | {
        "standard_error": {
            rating: rounded(each * (1 if until else SP_COUNTED**0.5), 2) for rating, each in errors.items()
        },
        "note": "CCC has S&P's figure for CCC and below; from B- on, the notches are even in probit. The errors are "
        "those of S&P's counts, scaled to the years.",
    }


def typical_spreads(ice: dict[str, SpreadSeries], pds: pd.Series) -> pd.Series:
    """Each letter grade's geometric mean, and log-linear between. Below CCC spreads rise with the pd."""
    logs = np.interp(range(len(SCALE)), [NOTCH[grade] for grade in ice], [each.logs.mean() for each in ice.values()])
    return pd.Series(np.exp(logs), SCALE) * (pds / pds["CCC"]).clip(lower=1)


def rating_spreads(folder: Path, pds: pd.Series, until: date | None) -> tuple[Ladder, dict[str, Any]]:
    def read(name: str, last: date | None = None) -> SpreadSeries:
        return read_spreads(folder / name, last, Log())[0]

    ice = {each.grade: each for each in read_spreads(folder / BY_GRADE, None, Log()) if each.grade}
    century = fit_spreads(read(CENTURY, until))
    lift = long_run_lift(century.reversion.value, century.volatility.value)
    spreads = typical_spreads(ice, pds) * lift
    note = f"Geometric means times {lift:.3f}, the level from which the model expects no change."
    if until:  # The indices begin in 1997, so only their ratio to the old series is taken from them.
        later = read(CENTURY).logs.reindex(ice["BBB"].logs.index).mean()
        spreads *= math.exp(century.series.logs.mean() - later)
        note += " Scaled to the earlier years' level of Baa less Aaa."
    means = {grade: fit_spreads(series).typical for grade, series in ice.items()}
    relative = [each.error / each.value for each in means.values()]
    errors = spreads * np.interp(range(len(SCALE)), [NOTCH[grade] for grade in ice], relative)
    return Ladder(pds, spreads, lift), {
        "source": "ICE BofA option-adjusted spreads of the seven letter grades; judgement between and below them",
        "years": source_of(means["BBB"])["years"],
        "standard_error": {grade: rounded(error, 2) for grade, error in errors.items()},
        "note": note,
    }


def preset_text(folder: Path, until: date | None = None) -> str:
    pds, pd_source = pd_table(folder, until)
    ladder, spread_source = rating_spreads(folder, pds, until)
    found = fit_histories(
        ladder, folder / MOODYS, OBLIGORS, [folder / CENTURY], folder / FRENCH, folder / ALTMAN, until
    )
    values: dict[str, Any] = {"migration": "sp", "constant_duration": True, "recovery_of": "face"}
    sources: dict[str, dict[str, Any]] = {
        "migration": {
            "source": "S&P Global's one-year transition rates",
            "years": "1981-2016",
            "note": "Published with no standard error; taking them as exact is a judgement.",
        },
        "constant_duration": {"source": "judgement", "note": "Funds and indices replace bonds as they age."},
        "recovery_of": {
            "source": "judgement",
            "note": "The agencies and Altman give recoveries as shares of face value.",
        },
    }
    for name in FITTED:
        values[name], sources[name] = rounded(found.figures[name].value, 3), source_of(found.figures[name])
        for file, credit in CREDITS.items():
            sources[name]["source"] = sources[name]["source"].replace(file, credit)
    structure = fit_term_structure(folder / BY_GRADE)
    structure |= fit_own_moves(folder / BY_ISSUER, ladder.spread, structure["maturity_elasticity"].value)
    for name, estimate in structure.items():
        values[name], sources[name] = rounded(estimate.value, 3), source_of(estimate)
    values["tolerance"] = TOLERANCE
    sources["tolerance"] = {"source": "judgement", "note": "Far below what the fit's own errors do to an answer."}
    for name, table, source in (("rating_spreads", ladder.spread, spread_source), ("pd_table", pds, pd_source)):
        values[name], sources[name] = {grade: rounded(value, 3) for grade, value in table.items()}, source
    comment = (
        "The market model, fitted to US dollar indices. Written by scripts/rebuild_preset.py; see docs/evidence.md."
    )
    return settings_text(values, sources, comment)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--until", type=last_date, help="take the figures from before this date wherever they can be")
    arguments = parser.parse_args()
    print(preset_text(arguments.folder, arguments.until), end="")
