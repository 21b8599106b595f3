"""Which issuers to hold under 'nothing or at least so much' and 'at most so many issuers'.

There are two searches. Where the possible choices are few, branch and bound proves one best (Land and Doig,
Econometrica 28, 1960). Otherwise a local search tries single additions, removals and exchanges. Every candidate is an
exact optimum for its choice of issuers, but that choice is then not proven best.

The local search starts from a dive, which is quick at any size. But a dive cannot see that a limit such as a band on
duration needs two issuers to change together. So, where it is affordable or needed, a mixed-integer program proposes
a start too.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import comb
from typing import NamedTuple

import numpy as np

from creditfolio.engines.weights.cutting_planes import CuttingPlanes
from creditfolio.engines.weights.feasibility import meeting_all
from creditfolio.engines.weights.linear import SeparableGain, feasible_weights
from creditfolio.engines.weights.newton import Solution
from creditfolio.engines.weights.program import Program
from creditfolio.engines.weights.quadratic import StalledError
from creditfolio.engines.weights.rounding import can_hold, dive, loss_from_selling, must_hold
from creditfolio.errors import CreditfolioError
from creditfolio.numerics.arrays import Array, Mask

Solver = Callable[[Program, Solution], Solution | None]
"""The optimum under a program, from a start; None if its limits cannot hold."""

_FEW_CHOICES = 1100  # sets of issuers, up to which the best is proven; the bounds spare most of them a solve
_FEW_ROWS = 100  # up to which the mixed-integer program takes about a second
_TRIAL_ROWS = 1500  # the local search's solves, times the number of rows
_LEAST_TRIALS = 6
_MOST_TRIALS = 120
_MOST_ROUNDS = 2  # of a search among cutting planes
_SHORTLIST = 6  # issuers considered for entering, and for leaving
_BETTER = 1e-10  # a smaller gain in certainty equivalent is rounding


class IssuerChoice(NamedTuple):
    solution: Solution
    allowed: Mask  # [issuer]


def choose_issuers(program: Program, relaxed: Solution, solve: Solver) -> IssuerChoice | None:
    """From the optimum without the counts. None where no choice meets the limits."""
    allowed = can_hold(program)
    sizes = range(1, int(min(program.max_issuers, allowed.sum(), _FEW_CHOICES)) + 1)
    if sum(comb(int(allowed.sum()), size) for size in sizes) <= _FEW_CHOICES:
        return _branch_and_bound(program, solve, allowed, must_hold(program), relaxed, best=None)
    return _local_search(program, solve, relaxed)


def choose_by_planes(program: Program, relaxed: Solution, solve: Solver) -> IssuerChoice | None:
    """For budgets that are too costly to measure at every trial: an outer approximation (Duran and Grossmann, 1986).

    The search sees only their cutting planes. Each choice is then solved under the budgets themselves, which adds more.
    """
    planes = list(relaxed.planes)
    best = None
    tried: set[bytes] = set()
    for _ in range(_MOST_ROUNDS):
        linear = replace(CuttingPlanes(program, planes).added_to(program), budgets=())
        choice = choose_issuers(linear, replace(relaxed, planes=()), solve)
        if choice is None or choice.allowed.tobytes() in tried:
            break
        tried.add(choice.allowed.tobytes())
        solution = solve(program.on_support(choice.allowed), choice.solution)
        if solution is not None:
            planes += solution.planes
            best = IssuerChoice(solution, choice.allowed) if _improves(solution, best) else best
    return best or choose_issuers(program, relaxed, solve)


def _improves(solution: Solution, best: IssuerChoice | None) -> bool:
    return best is None or solution.point.certainty_equivalent > best.solution.point.certainty_equivalent + _BETTER


def _branch_and_bound(
    program: Program, solve: Solver, allowed: Mask, taken: Mask, start: Solution, best: IssuerChoice | None
) -> IssuerChoice | None:
    """The better of `best` and the best choice that holds all issuers `taken` and only those `allowed`."""
    if taken.sum() > program.max_issuers:
        return best
    if taken.sum() == program.max_issuers:
        allowed = taken
    bound = solve(program.on_support(allowed, taken), start)
    if bound is None or not _improves(bound, best):
        return best
    if program.meets_counts(bound.weights):
        return IssuerChoice(bound, program.issuers_held(bound.weights))
    undecided_sizes = np.where(taken, -1, program.members @ bound.weights)
    largest = np.arange(len(taken)) == np.argmax(undecided_sizes)
    best = _branch_and_bound(program, solve, allowed, taken | largest, bound, best)
    return _branch_and_bound(program, solve, allowed & ~largest, taken, bound, best)


def _local_search(program: Program, solve: Solver, relaxed: Solution) -> IssuerChoice | None:
    def attempt(narrowed: Program, start: Solution) -> Solution | None:
        try:
            return solve(narrowed, start)
        except StalledError:  # this search proves nothing, so it may pass over a choice
            return None

    def better_of(best: IssuerChoice | None, allowed: Mask | None, start: Solution) -> IssuerChoice | None:
        if allowed is None:
            return best
        trial = attempt(program.on_support(allowed), start)
        return IssuerChoice(trial, allowed) if trial and _improves(trial, best) else best

    dived = dive(program, relaxed, attempt)
    best = IssuerChoice(dived, program.issuers_held(dived.weights)) if dived else None
    is_small = len(program.today) <= _FEW_ROWS
    if is_small or best is None or not best.allowed.any():
        best = better_of(best, _proposed(program, relaxed), relaxed)
    if best is None:
        weights = meeting_all(program)
        best = better_of(best, None if weights is None else program.issuers_held(weights), relaxed)
    if best and is_small:  # few issuers bear less common risk than the relaxed optimum does, which changes their gains
        best = better_of(best, _proposed(program, best.solution), best.solution)
    if best is None:
        return None

    untried = _neighbours(program, best)
    for _ in range(int(np.clip(_TRIAL_ROWS / len(program.today), _LEAST_TRIALS, _MOST_TRIALS))):
        found = better_of(best, next(untried, None), best.solution)
        if found and found is not best:
            best = found
            untried = _neighbours(program, best)
    return best


def _proposed(program: Program, near: Solution) -> Mask | None:
    """The issuers that would be best if each row's gain depended on its own weight alone, as it does at `near`."""
    model = near.lagrangian
    curvature = np.maximum(model.diagonal, model.curvature / 2) + 1e-9
    prefer = SeparableGain(model.gradient + curvature * near.weights, curvature)
    try:
        weights = feasible_weights(CuttingPlanes(program, near.planes).added_to(program), prefer)
    except CreditfolioError:  # it ran out of work
        return None
    return None if weights is None else program.issuers_held(weights)


def _gain_from_buying(program: Program, solution: Solution) -> Array:
    """[issuer]: to second order, from the best of its rows at the best size that is allowed."""
    curvature = np.maximum(solution.curvature, 1e-9)
    size = np.maximum(solution.reduced / curvature, program.min_weight)
    size = np.minimum(size, np.minimum(program.upper, 1))
    by_row = solution.reduced * size - curvature * size**2 / 2
    return np.maximum.reduceat(by_row[program.members.indices], program.members.indptr[:-1])


def _neighbours(program: Program, choice: IssuerChoice) -> Iterator[Mask]:
    """Choices one addition, removal or exchange away, the most promising first."""
    gain = _gain_from_buying(program, choice.solution)
    loss = loss_from_selling(program, choice.solution)
    moves = []
    for entering in _shortlist(~choice.allowed & can_hold(program), -gain):
        for leaving in _shortlist(choice.allowed & np.isfinite(loss), loss):
            may_gain = entering or (leaving and program.min_weight)
            if may_gain and choice.allowed.sum() + len(entering) - len(leaving) <= program.max_issuers:
                moves.append((gain[entering].sum() - loss[leaving].sum(), entering, leaving))
    for _, entering, leaving in sorted(moves, reverse=True):
        changed = choice.allowed.copy()
        changed[entering] = True
        changed[leaving] = False
        yield changed


def _shortlist(eligible: Mask, rank: Array) -> list[list[int]]:
    """No issuer at all, then each of the few of lowest rank."""
    issuers = np.flatnonzero(eligible)
    return [[], *([int(issuer)] for issuer in issuers[np.argsort(rank[issuers])[:_SHORTLIST]])]
