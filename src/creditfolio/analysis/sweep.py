"""The allocation over a grid of inputs, and over many portfolios."""

import copy
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from creditfolio.analysis.allocation import JUDGED, best_allocation
from creditfolio.analysis.cluster import spread_over
from creditfolio.book import Book
from creditfolio.errors import CreditfolioError, InputError, suggest, written_message
from creditfolio.inputs.default_model import DefaultModel
from creditfolio.inputs.investor import Investor
from creditfolio.notes import Notes, joint_warnings
from creditfolio.numerics.arrays import Array
from creditfolio.numerics.threads import slices
from creditfolio.portfolio import Portfolio, book_of, read_portfolio
from creditfolio.problem.doubts import doubt_default_only, name_suspects
from creditfolio.problem.parts.investor_terms import InvestorTerms
from creditfolio.problem.prepare import Problem, earned_spreads, offered_premium, prepare, terms_of
from creditfolio.problem.variations.guesses import guess_warnings
from creditfolio.problem.variations.scaled_spreads import paying, risk_follows_spreads
from creditfolio.problem.variations.what_if import INVESTOR_INPUTS, MODEL_INPUTS, PORTFOLIO_INPUTS, changed, spreads_at
from creditfolio.solving.accuracy import provenance, standard_error
from creditfolio.solving.fixed_weights import ENGINE, FixedWeights, settle_fixed, shape
from creditfolio.units import Rate, bounded_rate, parse_rate, whole_number
from creditfolio.wording import worded

MOST_POINTS = 1_000_000
FIGURES = (
    "allocation", "best_equity", "unconstrained_allocation", "certainty_equivalent", "offered_premium",
    "required_premium", "expected_loss", "volatility", "numerical_error", "standard_error",
)  # fmt: skip
_POINTS_AT_ONCE = 2_000
_PAY = ("spread", "premium", "risk_free", "liquidity_premium")  # the inputs that change what the bonds earn

Source = Portfolio | str | os.PathLike[str]
Point = dict[str, float]


def sweep(
    portfolios: Source | Iterable[Source] | Mapping[str, Source],
    model: DefaultModel | None = None,
    investor: Investor | None = None,
    *,
    vary: Mapping[str, Iterable[Rate] | str] | None = None,
    client: Any = None,
) -> pd.DataFrame:
    """`allocate` at every combination of the values in `vary`, for each portfolio: one row a point.

    `vary` maps a numeric input of the investor or the model, or `pd`, `pd_multiple`, `recovery`, `spread`, `premium`
    or `firms`, to its values, or to text such as '2,5,10' or '0.1:0.5:9'. A varied input replaces every bond's own.
    A point or file that fails has its message in the `error` column. `attrs` holds the method, assumptions and
    warnings. Work runs on local threads, or on a Dask `client` or scheduler address with the same results.
    """
    if isinstance(portfolios, Portfolio | str | os.PathLike):
        portfolios = [portfolios]
    named = portfolios.items() if isinstance(portfolios, Mapping) else [(_name(each), each) for each in portfolios]
    loaders = [(name, partial(_loaded, source)) for name, source in named]
    table = run_sweep(loaders, model or DefaultModel(), investor or Investor(), grid_of(vary or {}), client)
    table.attrs |= {key: [*map(worded, table.attrs[key])] for key in ("assumptions", "warnings")}
    failed = table["error"].notna()
    table.loc[failed, "error"] = table["error"][failed].map(worded)
    return table


def _name(source: Source) -> str:
    return book_of(source).reading.source if isinstance(source, Portfolio) else str(source)


def _loaded(source: Source) -> Portfolio:
    return source if isinstance(source, Portfolio) else read_portfolio(source)


def grid_of(vary: Mapping[str, Iterable[Rate] | str]) -> dict[str, list[float]]:
    known = (*INVESTOR_INPUTS, *MODEL_INPUTS, *PORTFOLIO_INPUTS)
    grid: dict[str, list[float]] = {}
    for given, values in vary.items():
        if (name := given.strip().lstrip("-").replace("-", "_")) not in known:
            raise InputError(
                f"--vary: '{given}' is not a numeric input. {suggest(given, (k.replace('_', '-') for k in known))}"
            )
        if name in grid or {name, *grid} >= {"spread", "premium"}:
            raise InputError(f"--vary: {given} is set twice. Keep one.")
        grid[name] = _values(f"--vary {given}", values)
    if math.prod(map(len, grid.values())) > MOST_POINTS:
        raise InputError(f"--vary: the grid has more than {MOST_POINTS:,} points. Use fewer values.")
    return grid


def _values(place: str, values: Iterable[Rate] | str) -> list[float]:
    if isinstance(values, str) and ":" in values:
        if len(parts := values.split(":")) != 3:
            raise InputError(f"{place}: '{values}' is not a range. Write first:last:count, like 0.1:0.5:9.")
        count = whole_number(parts[2], f"{place}, the count", 2, MOST_POINTS)
        first, last = (parse_rate(end, place) for end in parts[:2])
        return [float(f"{value:.14g}") for value in np.linspace(first, last, count)]
    listed = values.split(",") if isinstance(values, str) else values if isinstance(values, Iterable) else [values]
    found = [math.inf if str(value).strip() == "inf" else parse_rate(value, place) for value in listed]
    if not found:
        raise InputError(f"{place}: there are no values. Give at least one.")
    return found


@dataclass(frozen=True)
class _Batch:
    """Points that share their losses, and differ only in who holds them and for what pay."""

    portfolio: int
    shared: Point
    points: list[Point]


def run_sweep(
    loaders: Sequence[tuple[str, Callable[[], Portfolio]]],
    model: DefaultModel,
    investor: Investor,
    grid: dict[str, list[float]],
    client: Any,
) -> pd.DataFrame:
    portfolios: list[Book | str] = []
    for _, load in loaders:
        try:
            portfolios.append(book_of(load()))
        except CreditfolioError as error:
            portfolios.append(written_message(error))
    # Where the losses may depend on the spreads, a change of pay changes the losses too.
    models = [model, *(_at_most(model, name, values) for name, values in grid.items())]
    books = [book for book in portfolios if isinstance(book, Book)]
    moving = any(risk_follows_spreads(book, each) for book in books for each in models)
    free = {*INVESTOR_INPUTS} - {*_PAY} if moving else {*INVESTOR_INPUTS, *_PAY}
    cheap = [name for name in grid if name in free]
    if "equity" in grid:
        investor = replace(investor, equity=0)
    dear = [name for name in grid if name not in cheap]
    points, settings = (
        [dict(zip(names, values, strict=True)) for values in product(*(grid[name] for name in names))]
        for names in (cheap, dear)
    )
    batches = [
        _Batch(number, shared, points[some])
        for number in range(len(portfolios))
        for shared in settings
        for some in slices(len(points), _POINTS_AT_ONCE)
    ]
    rows, notes = [], []
    for batch, (found, noted) in zip(
        batches, spread_over(client, _run, (portfolios, model, investor), batches, "Sweeping"), strict=True
    ):
        name = loaders[batch.portfolio][0]
        rows += [
            {"portfolio": name, **batch.shared, **point, **row} for point, row in zip(batch.points, found, strict=True)
        ]
        notes += [(batch.portfolio, noted)] if noted else []
    table = pd.DataFrame(rows, columns=["portfolio", *grid, *FIGURES, "error"]).astype(dict.fromkeys(FIGURES, float))
    # Back from the order of the work to the order in which the inputs were given.
    sizes = [len(loaders), *(len(grid[name]) for name in (*dear, *cheap))]
    order = np.arange(len(table)).reshape(sizes).transpose([0, *([*dear, *cheap].index(name) + 1 for name in grid)])
    table = table.iloc[order.ravel()].reset_index(drop=True)
    table.attrs = _summary(notes, [name for name, _ in loaders], grid)
    table.attrs["reading"] = {
        name: dict(book.reading.summary)
        for (name, _), book in zip(loaders, portfolios, strict=True)
        if isinstance(book, Book) and book.reading.summary
    }
    if investor.equity != "best":
        table = table.drop(columns="best_equity")
    else:
        table = table.rename(columns={"best_equity": "equity"})
    if table["standard_error"].isna().all():
        return table.drop(columns="standard_error")
    table.attrs["seed"] = model.seed
    return table


def _at_most(model: DefaultModel, name: str, values: list[float]) -> DefaultModel:
    """The model with this input at its largest, unchecked: a bad value fails only its own points."""
    varied = copy.copy(model)
    vars(varied).update({name: min(max(values, key=abs), 100)} if name in MODEL_INPUTS else {})
    return varied


def _summary(notes: list[tuple[int, Notes]], names: list[str], grid: Mapping[str, object]) -> dict[Any, Any]:
    """The assumptions that hold at all of a portfolio's points, and the warnings at any."""
    summary = Notes()
    for number, name in enumerate(names):
        own, label = [each for owner, each in notes if owner == number], f"{name}: " * (len(names) > 1)
        summary.warn(*(label + warning for warning in joint_warnings([each.warnings for each in own])))
        for assumption in own[0].assumptions if own else ():
            if all(assumption in each.assumptions for each in own):
                summary.assume(
                    assumption if all(assumption in each.assumptions for _, each in notes) else label + assumption
                )
    if grid:
        summary.assume("A varied input replaces the portfolio's and the model's own throughout.")
    if "premium" in grid:
        summary.assume(
            "A varied premium is the one offered over the whole period. Where the risk depends on the spreads, they "
            "and the market's are scaled together until they offer it."
        )
    method = f"As allocate at each point: {ENGINE}. required_premium is for the largest allocation allowed."
    return {"method": method, "assumptions": summary.assumptions, "warnings": summary.warnings}


def _run(
    inputs: tuple[list[Book | str], DefaultModel, Investor], batch: _Batch
) -> tuple[list[dict[str, Any]], Notes | None]:
    portfolios, model, investor = inputs
    if isinstance(portfolio := portfolios[batch.portfolio], str):
        return [{"error": portfolio}] * len(batch.points), None
    try:
        problem = _prepared(*changed(portfolio, model, investor, batch.shared), batch.shared.get("premium"))
        if "spread" in batch.shared and portfolio.rows["spread"].nunique() > 1:
            problem.notes.warn(
                "--vary spread gives every bond the same spread, whatever its rating, so today's average does not give "
                "today's answer. --vary premium scales each bond's own."
            )
        problem.notes.warn(*guess_warnings(portfolio, investor=investor))
        named = {name: value for name, value in batch.shared.items() if name == "premium"}
        return _solved(problem, [named | point for point in batch.points]), problem.notes
    except CreditfolioError as error:
        return [{"error": written_message(error)}] * len(batch.points), None


def _prepared(book: Book, model: DefaultModel, investor: Investor, premium: float | None) -> Problem:
    """With the spreads that offer `premium`, where that is given and the losses depend on them."""
    if premium is None or not risk_follows_spreads(book, model):
        return prepare(book, model, investor)
    premium = bounded_rate(premium, "premium", -1)
    if np.isnan(book.numbers["spread"]).all() and np.isnan(book.numbers["comparable_yield"]).all():
        default_loss = book.of_bonds("pd") * (1 - book.of_bonds("recovery"))
        note = "With no spreads in the holdings, each is in proportion to its default loss plus the premium."
        book = book.changed(note, spread=default_loss + abs(premium))
    problem = prepare(book, model, investor)
    return paying(problem, terms_of(problem, investor), premium)


def _earned(problem: Problem, terms: InvestorTerms, point: Point, risk_moves: bool) -> Array:
    """Each issuer's pay at this point. A premium is already in the spreads where the losses depend on those."""
    book = problem.book
    if "premium" in point and not risk_moves:
        return problem.losses.expected_loss + bounded_rate(point["premium"], "premium", -1)
    if (spreads := spreads_at(book, point)) is not None:
        problem = replace(problem, book=book.changed(spread=spreads))
    return earned_spreads(problem, terms)


def _solved(problem: Problem, points: list[Point]) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = []
    cases: list[tuple[InvestorTerms, float]] = []

    @cache
    def terms_at(own: tuple[tuple[str, Any], ...]) -> InvestorTerms:
        return terms_of(problem, replace(problem.investor, **dict(own)))

    paid_at: dict[tuple[float | None, ...], float] = {}
    risk_moves = risk_follows_spreads(problem.book, problem.model)
    for point in points:
        try:
            terms = terms_at(tuple(each for each in point.items() if each[0] in INVESTOR_INPUTS))
            if (pay := tuple(map(point.get, _PAY))) not in paid_at:
                earned = _earned(problem, terms, point, risk_moves)
                paid_at[pay] = offered_premium(problem, earned)
        except InputError as error:
            rows.append({"error": written_message(error)})
            continue
        if not cases:
            name_suspects(problem, earned)
        cases.append((terms, paid_at[pay]))
        rows.append({"offered_premium": paid_at[pay], "expected_loss": problem.expected_loss})
    if not cases:
        return rows
    premium = np.array([paid for _, paid in cases])
    preferences = cases[0][0].preferences.with_figures(np.array([terms.preferences.figures() for terms, _ in cases]).T)

    def compute(fixed: FixedWeights) -> dict[str, Array]:
        return best_allocation(fixed, premium, preferences) | {"moments": fixed.transform.moments(3)}

    settled = settle_fixed(problem, preferences, compute, judged=JUDGED)
    provenance(problem, ENGINE, settled.given, settled.error)
    doubt_default_only(problem, settled["allocation"], preferences.max_allocation - settled["equity"])
    columns = {name: settled[name] for name in ("allocation", "unconstrained_allocation", "required_premium")}
    columns |= {"certainty_equivalent": settled["certain_wealth"] - 1, "best_equity": settled["equity"]}
    if problem.losses.sampled:
        columns["standard_error"] = standard_error(settled.figures["allocation"])
    shared = {"volatility": float(shape(settled["moments"])["volatility"]), "numerical_error": settled.error}
    for row, values in zip(
        (row for row in rows if "error" not in row), np.array(list(columns.values())).T.tolist(), strict=True
    ):
        row.update(zip(columns, values, strict=True), **shared)
    return rows
