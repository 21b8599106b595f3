"""Yearly defaults by grade: their file, and the pds and asset correlation that fit them."""

import re
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from creditfolio.errors import InputError, name_some
from creditfolio.history.estimates import Estimate, require_years, years_of
from creditfolio.history.likeness import check_default_rates
from creditfolio.history.probit import Counts, Maximum
from creditfolio.history.series import DatedTable, read_dated, without_unit
from creditfolio.holdings.cells.ratings import parse_rating
from creditfolio.holdings.formats.grid import to_text
from creditfolio.holdings.log import Log
from creditfolio.numerics.arrays import Array
from creditfolio.ratings import NOTCH, SP_PD
from creditfolio.units import percent

SCORES = (-6.0, 6.0)  # of a pd: 1e-9 to 1 - 1e-9
WIDEST = 3.0  # a correlation of 90%
_FLAT = 1e-3  # a width below this is a correlation of zero
_USUAL_RATE = 0.02  # of a series that names no grade, to tell percent from fractions
_USUAL_SAFE_RATE = 0.001  # of all investment grade
_DASHES = ("-", "--", "\N{EN DASH}", "\N{EM DASH}")
_OBLIGORS = r"(?:n|no|num|number)?(?:of)?(?:obligors?|issuers?|firms?|companies)|n"
_DEFAULTS = r"(?:n|no|num|number)?(?:of)?(?:defaults|defaulters|defs)|default"
_RATE = r"(?:default)?rates?|pd"
_COUNT = r"(?:(obligors?|issuers?|firms?)|defaults)"
_COUNT_OF_GRADE = re.compile(rf"(.*?)[\s_.]*{_COUNT}|{_COUNT}[\s_.]*(.*)", re.IGNORECASE)


@dataclass(frozen=True)
class DefaultHistory:
    """Frames [year, grade]. A series that names no rating keeps its header."""

    name: str
    obligors: pd.DataFrame
    defaults: pd.DataFrame

    def counts(self) -> Counts:
        return Counts(self.obligors.to_numpy(float), self.defaults.to_numpy(float))

    def part(self, years: pd.Index) -> "DefaultHistory":
        """These years, and the grades that saw a default in them. The others say nothing about correlation."""
        grades = self.defaults.columns[self.defaults.loc[years].sum() > 0]
        return DefaultHistory(self.name, self.obligors.loc[years, grades], self.defaults.loc[years, grades])

    @property
    def rates(self) -> pd.Series:
        return self.defaults.sum() / self.obligors.sum()


def read_defaults(source: Any, obligors: int | None, until: date | None, log: Log) -> DefaultHistory:
    table = read_dated(source, "the default history", log, until)
    rows = pd.concat([_cohorts(table, grade, *columns) for grade, columns in _layout(table).items()], ignore_index=True)
    if "rate" in rows:
        if obligors is None:
            raise InputError(
                f"{table.name} has default rates and no counts, so chance cannot be told from correlation. Say about "
                "how many obligors each grade had, such as --obligors 300."
            )
        log.assume(f"Each grade in {table.name} has {obligors:,} obligors a year (--obligors). Fewer would put more of "
                   "the variation down to chance, and lower the correlation.")  # fmt: skip
        rows = rows.assign(obligors=obligors, defaults=rows["rate"] * obligors)
    elif obligors is not None:
        raise InputError(f"--obligors is for rates with no counts, and {table.name} has counts. Leave it out.")
    rows = table.complete(rows, ["obligors", "defaults"])
    if (twice := rows.duplicated(["year", "grade"])).any():
        year, grade = rows.loc[twice, ["year", "grade"]].iloc[0]
        raise InputError(f"{table.name} has {grade} more than once in {year}. Give one row for each year and grade.")
    rows = rows[rows["obligors"] > 0]
    require_years(table.name, rows["year"].nunique(), until)
    for grade, totals in rows.groupby("grade")[["defaults", "obligors"]].sum().iterrows():
        check_default_rates(table.name, str(grade), totals["defaults"] / totals["obligors"])
    grades = sorted(rows["grade"].unique(), key=lambda grade: NOTCH.get(grade, len(NOTCH)))
    frames = (rows.pivot(index="year", columns="grade", values=each)[grades] for each in ("obligors", "defaults"))
    return DefaultHistory(table.name, *(frame.fillna(0.0).astype(float) for frame in frames))


def _layout(table: DatedTable) -> dict[str, tuple[int | None, int]]:
    """For each grade, the columns of its obligors and defaults, or None and that of its rate. '' is the long layout."""
    total, failed, rate = table.find(_OBLIGORS), table.find(_DEFAULTS), table.find(_RATE)
    if total is not None and (failed is not None or rate is not None):
        return {"": (total, failed if failed is not None else rate)}  # type: ignore[dict-item]
    if rate is not None:
        return {"": (None, rate)}
    pairs: dict[str, dict[bool, int]] = {}
    for at, header in enumerate(table.headers):
        if match := _COUNT_OF_GRADE.fullmatch(header):
            pairs.setdefault(match[1] or match[4] or "", {})[bool(match[2] or match[3])] = at
    if pairs and all(len(pair) == 2 for pair in pairs.values()):
        layout: dict[str, tuple[int | None, int]] = {label: (pair[True], pair[False]) for label, pair in pairs.items()}
    elif pairs or not table.figure_columns():
        raise table.lacks("both obligors and defaults for each grade, or a column of default rates for each")
    else:
        layout = {without_unit(table.headers[at]): (None, at) for at in table.figure_columns()}
    graded = {label: columns for label, columns in layout.items() if parse_rating(label)}
    if not graded and len(layout) > 1:
        raise table.lacks("a rating in the header of each series, or a single series")
    if graded and len(graded) < len(layout):
        others = name_some(f"'{label}'" for label in layout if label not in graded)
        table.log.assume(f"In {table.name}, only ratings are read, and not {others}.")
    return graded or layout


def _cohorts(table: DatedTable, label: str, total: int | None, failed: int) -> pd.DataFrame:
    column = None if label else table.find("ratings?|grades?|ratingclass|class")
    labels = [label or "all"] * len(table.dates) if column is None else [*map(to_text, table.cells[column])]
    rows = pd.DataFrame({"year": table.dates.year, "grade": [parse_rating(each) or each for each in labels]})
    if column is not None:
        table.refuse(~rows["grade"].isin(NOTCH).to_numpy(), column, "is not a rating. Write it like BBB or Baa2.")
    if total is None or re.fullmatch(_RATE, table.keys[failed]):
        rows["rate"] = _rates(table, failed, rows["grade"] if not label else None)
        if total is None:
            return rows
    rows["obligors"] = table.numbers(total)
    rows["defaults"] = rows.pop("rate") * rows["obligors"] if "rate" in rows else _counts(table, failed)
    table.refuse((rows["obligors"] < 0).to_numpy(), total, "is below zero. Correct it.")
    wrong = (rows["defaults"] < 0) | (rows["defaults"] > rows["obligors"])
    table.refuse(wrong.to_numpy(), failed, "is not between zero and the number of obligors. Correct it.")
    return rows


def _counts(table: DatedTable, column: int) -> Array:
    """In a column that never says 0, a dash is no default."""
    counts = table.numbers(column)
    dashes = np.array([to_text(cell) in _DASHES for cell in table.cells[column]], bool)
    if dashes.any() and not (counts == 0).any():
        table.log.assume(f"In {table.name}, a dash under '{table.headers[column]}' is no default.")
        return np.where(dashes, 0.0, counts)
    return counts


def _usual_rate(grade: str | None, header: str) -> float:
    if re.search(r"(?<!non)(?<!non[- ])(?<!sub[- ])inv\w*\W*gr|\big\b", header, re.IGNORECASE):
        return _USUAL_SAFE_RATE
    return SP_PD.get(grade or "", _USUAL_RATE)


def _rates(table: DatedTable, column: int, grades: pd.Series | None) -> Array:
    """One column of rates. In a wide table all grades share a unit, which the safest alone would not show."""
    columns = [column]
    if grades is None:
        columns = [at for at in table.figure_columns() if parse_rating(without_unit(table.headers[at]))] or columns
        grades = pd.Series([parse_rating(without_unit(table.headers[at])) for at in columns])
    usual = float(np.mean([_usual_rate(grade, table.headers[column]) for grade in grades]))
    rates = table.rates(columns, usual)[:, columns.index(column)]
    table.refuse((rates < 0) | (rates > 1), column, "is not a rate from 0 to 100%. Correct it.")
    return rates


@dataclass(frozen=True)
class DefaultFit:
    pds: dict[str, Estimate]
    correlation: Estimate
    factor: pd.Series  # the market factor Z by year; low is bad


def fit_defaults(whole: DefaultHistory, log: Log) -> DefaultFit:
    """The one-factor probit model, with a pd for each grade and one correlation for all."""
    history = whole.part(whole.defaults.index)
    if history.defaults.empty:
        raise InputError(f"{whole.name} has no default at all, so nothing can be fitted. Add years or lower grades.")
    sample = f"{whole.name}, {years_of(whole.defaults.index)}"
    best = _maximum(history, None)
    values, errors = best.measure(lambda each: np.append(ndtr(each[:-1]), each[-1] ** 2 / (1 + each[-1] ** 2)))
    if best.parameters[-1] > WIDEST - _FLAT:
        raise InputError(
            f"In {whole.name} obligors default nearly all together or not at all, which takes a correlation above "
            "90%. Check the counts and their unit."
        )
    if best.parameters[-1] < _FLAT:
        values[-1], errors[-1] = 0.0, _reach(history, best, 1.0)
        log.warn(
            f"Default rates in {whole.name} vary no more than chance would make them, so the correlation is on its "
            f"boundary of zero. Up to {percent(_reach(history, best, 1.645))} fits too (95%); do not decide on zero."
        )
    fitted = {grade: Estimate(values[at], errors[at], sample) for at, grade in enumerate(history.defaults.columns)}
    for grade in whole.defaults.columns.difference(history.defaults.columns, sort=False):
        exposed = whole.obligors[grade].sum()
        log.warn(
            f"{grade} had no default in {exposed:,.0f} obligor-years. Its fitted pd is zero, but up to about "
            f"{percent(min(3 / exposed, 1), 3)} fits too (95%), so the settings keep the preset's figure."
        )
        fitted[grade] = Estimate(0.0, np.nan, sample)
    return DefaultFit(
        {grade: fitted[grade] for grade in whole.defaults.columns},
        Estimate(values[-1], errors[-1], sample),
        pd.Series(-best.factor, history.defaults.index),
    )


def _maximum(history: DefaultHistory, width: float | None) -> Maximum:
    """The parameters are each grade's probit score and then, unless it is given, the width."""
    shape, grades = history.defaults.shape, len(history.defaults.columns)

    def law(parameters: Array) -> tuple[Array, float]:
        spread = parameters[-1] if width is None else width
        return np.broadcast_to(parameters[:grades] * np.hypot(1, spread), shape), spread

    start = np.clip(ndtri(history.rates.to_numpy()), *SCORES)
    if width is None:
        return history.counts().maximise(law, np.append(start, 0.3), [*[SCORES] * grades, (_FLAT / 10, WIDEST)])
    return history.counts().maximise(law, start, [SCORES] * grades)


def _reach(history: DefaultHistory, best: Maximum, deviations: float) -> float:
    """The correlation at which the profile likelihood has fallen as it would at so many standard errors."""

    def slack(width: float) -> float:
        return _maximum(history, width).log_likelihood - best.log_likelihood + deviations**2 / 2

    width = WIDEST if slack(WIDEST) > 0 else brentq(slack, 0, WIDEST, xtol=1e-3)
    return width**2 / (1 + width**2)
