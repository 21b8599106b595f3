"""The optimum rounded to trades that can be made.

First each trade that is too small is sent to nothing or to the least size. Then the rest are put on whole lots. The
result meets every limit, but is not proven best.
"""

from dataclasses import replace

import numpy as np

from creditfolio.engines.weights.cutting_planes import CuttingPlanes
from creditfolio.engines.weights.newton import give_budgets_a_hessian, solvent
from creditfolio.engines.weights.risk_budget import confirmed
from creditfolio.errors import InfeasibleError, list_lines
from creditfolio.notes import Notes
from creditfolio.numerics.arrays import Array
from creditfolio.numerics.threads import one_blas_thread
from creditfolio.optimiser.lots.any_sizes import nearest_allowed
from creditfolio.optimiser.lots.bond_model import bond_model
from creditfolio.optimiser.lots.gap_search import GapSearch
from creditfolio.optimiser.lots.trade_sizes import EXACT, TradeSizes
from creditfolio.optimiser.lots.whole_lots import on_lots
from creditfolio.optimiser.mandates.choices import Choices
from creditfolio.optimiser.mandates.mandate import Mandate
from creditfolio.optimiser.mandates.risk_measures import RiskMeasures
from creditfolio.optimiser.mandates.rules import LimitRule, LinearRow
from creditfolio.optimiser.solution.solver import Optimizer
from creditfolio.problem.parts.investor_terms import InvestorTerms
from creditfolio.problem.prepare import Problem, earned_spreads, prepare


@one_blas_thread
def rounded(
    sizes: TradeSizes, problem: Problem, terms: InvestorTerms, mandate: Mandate, optimizer: Optimizer, notes: Notes
) -> Array:
    """[bond]: weights near the optimum whose trades are all allowed.

    Rounding shifts the mix of an issuer's bonds, so every limit is measured bond by bond.
    """
    choices = mandate.choices
    book = choices.book
    centre = choices.to_bonds(optimizer.solution.weights)
    model = optimizer.solution.lagrangian
    objective = optimizer.objective
    if not choices.by_bond:
        tracking = mandate.measures.tracking
        bonds = tracking.problem if tracking else prepare(book.by_bond(), problem.model, problem.investor)
        by_issuer = mandate
        mandate = by_issuer.by_bond(RiskMeasures(bonds, terms, Choices(book, by_bond=True), tracking))
        objective = optimizer.objective_of(bonds, earned_spreads(bonds, terms))
        model = bond_model(optimizer.solution, by_issuer, mandate)

    step = _largest_step(sizes, mandate)
    rules = [_eased(rule, step, notes) for rule in mandate.rules]
    program = solvent(mandate.program(rules), objective)
    program = optimizer.beside_equity(program, optimizer.equity, mandate.spending)
    give_budgets_a_hessian(program, objective)
    limits = program
    if program.has_counts:
        program = program.on_support(program.issuers_held(centre))
    if not choices.by_bond:  # a bond with no share of its issuer's mix stays out of it
        program = replace(program, upper=np.where(book.bond_share > 0, program.upper, 0))

    lower, upper = sizes.reachable(program.lower, program.upper)
    program = replace(program, lower=lower, upper=np.where(np.abs(upper - lower) <= EXACT, lower, upper))

    search = GapSearch(sizes, centre, model)
    for weights in search.candidates(program, centre if program.allows(centre) else None):
        found = on_lots(sizes, program, weights, search.planes)
        if found is not None:
            return found
    nearest = nearest_allowed(sizes, CuttingPlanes(program, search.planes).added_to(program), centre)
    if nearest is not None and (found := on_lots(sizes, program, nearest, search.planes)) is not None:
        return found
    today = sizes.today
    if limits.allows(today) and limits.meets_counts(today) and confirmed(limits.budgets, today):
        notes.warn(
            f"No trades in {sizes.name} were found that meet the limits, so today's holdings, which do, are kept."
        )
        return today
    plain = sizes.nearest(centre)
    broken = [rule.name for rule in rules if rule.constraint.budget or not mandate.program([rule]).allows(plain)]
    raise InfeasibleError(
        f"No trades were found in {sizes.name} that meet the limits. Plain rounding breaks these:\n"
        f"{list_lines([f'  {name}' for name in broken])}\nLoosen one of them, or allow smaller trades.",
        [sizes.name, *broken],
    )


def _largest_step(sizes: TradeSizes, mandate: Mandate) -> float:
    """The most that one lot takes out of the cash."""
    spending = mandate.spending
    return float(np.max(sizes.lot * (1 + spending.accrued + spending.costs)))


def _eased(rule: LimitRule, lot: float, notes: Notes) -> LimitRule:
    """Whole lots cannot add up to an exact figure, which may therefore be missed by one lot, from below."""
    row = rule.constraint.row
    if not (rule.is_exact and lot and row):
        return rule
    notes.assume(f"In whole lots, the {rule.subject} may fall short of {rule.shown(rule.value or 0)} by up to one lot.")
    eased = LinearRow(row.coefficients, row.ceiling + lot, row.per_trade)
    return replace(rule, build=lambda _: replace(rule.constraint, row=eased))
