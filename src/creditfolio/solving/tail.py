"""The loss distribution to a tolerance: on a lattice where that is cheap enough, and otherwise from scenarios.

The methods themselves are in `engines/distribution/`. This file chooses one, and runs it in rounds until the error that
`tail_errors.py` measures is small enough or the work is spent.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from creditfolio.engines.distribution.lattice import Lattice
from creditfolio.engines.distribution.law import Law
from creditfolio.engines.distribution.scenario_tail import ScenarioTail
from creditfolio.models.loss_model import LossModel
from creditfolio.models.nodes.sobol import SCRAMBLES
from creditfolio.numerics.arrays import Array
from creditfolio.problem.prepare import Problem
from creditfolio.solving.accuracy import IntegrationRule, more_samples
from creditfolio.solving.lattice_plan import CHEAP, LatticePlan
from creditfolio.solving.tail_errors import halving_errors, largest_change, sampling_error

TOLERANCE = 1e-3  # of VaR and shortfall, unless the user gives one; ten times that for exceedance probabilities

_CHEAP_TARGET = 1e-6  # the error pursued on a lattice, beyond the tolerance, while that is cheap
_CHEAP_ROUND = 4 * CHEAP  # the multiply-adds that such a round may take
_CDF_TARGET = 2e-6  # absolute, in the distribution function on an exact lattice
_EXACT_MARGIN = 5  # an exact lattice is taken so far within the tolerance
_MULTIPLY_ADDS = 2.5  # in a lattice's longest pass, for each operation of the work allowed
_ISSUER_WORK = 1e6  # multiply-adds that a pass may always take for each issuer
_SAMPLED_SHARE = 0.1  # of the work, for making the nodes under a lattice where the factors are sampled
_FEWEST_SAMPLES = 2**11
_MOST_SAMPLES = 2**16
_MOST_TILTS = 50  # Newton steps toward the exact mean

# The operations of one scenario: in all, for each factor, and for each row.
_SCENARIO = 1500
_SCENARIO_FACTOR = 30
_SCENARIO_ROW = 4
_LOADINGS_PER_OPERATION = 20  # a matrix product in single precision is that much quicker than the rest
_PATH_NORMAL = 5  # each normal of a factor's path costs as much as so many factors
_PATH_SAVING = 8  # one drawn path is that much cheaper than a density carried on a grid
_FIRST_SCENARIOS = 2**15
_TYPICAL_ERROR = 0.004  # what _FIRST_SCENARIOS reach, on three levels
_FEWEST_SCENARIOS = 2**13
_MOST_SCENARIOS = 2**22
_CONVERGENCE = 0.55  # the issuers' own noise keeps this near plain sampling's 0.5
_FEWEST_HITS = 30  # an exceedance seen in fewer scenarios has no standard error to speak of


@dataclass(frozen=True)
class TailEstimate:
    laws: list[Law]  # by view
    error: float
    tolerance: float
    engine: str
    rule: IntegrationRule
    tail_losses: Callable[[float], Array]
    """From a level to [view, row]: each row's mean loss per unit in that tail, which is the shortfall's gradient."""
    coarser: "TailEstimate | None" = None  # the round before, on a lattice


def distribute(
    problem: Problem,
    exposure: Array,
    levels: Sequence[float],
    thresholds: Sequence[float] = (),
    to_tolerance: bool = False,
) -> TailEstimate:
    """Refine until the tail figures at `levels` and `thresholds` settle.

    `to_tolerance` stops once they are within the tolerance, even where more digits would be cheap.
    """
    losses = problem.losses
    tolerance = _tolerance(losses)
    plan = _lattice_plan(losses, exposure, tolerance)
    if plan is None:
        return _from_scenarios(losses, exposure, levels, thresholds)
    on_lattice = _from_lattice(losses, exposure, plan, levels, thresholds, to_tolerance or bool(losses.tolerance))
    # One atom next to the level can keep an exact VaR from settling, and scenarios would do no better.
    scenarios_may_help = losses.copies == 1 and (losses.sampled or not losses.outcomes.fixed)
    if on_lattice.error > tolerance and scenarios_may_help:
        drawn = _from_scenarios(losses, exposure, levels, thresholds)
        if drawn.error < on_lattice.error:
            return drawn
    return on_lattice


def _tolerance(losses: LossModel) -> float:
    """By default it is no finer than the model's own law, which under first passage has a few dozen steps."""
    return losses.tolerance or max(TOLERANCE, losses.factors.least_error)


def _scenario_cost(losses: LossModel) -> float:
    rows, factors = losses.factors.common.shape
    row_cost = _SCENARIO_ROW + factors / _LOADINGS_PER_OPERATION + losses.factors.path_cost / _PATH_SAVING
    normals = factors + losses.outcomes.sectors + _PATH_NORMAL * losses.factors.path_dimensions
    return _SCENARIO + _SCENARIO_FACTOR * normals + rows * row_cost


def _needs_scenarios(losses: LossModel) -> bool:
    """Whether a lattice is not worth planning: rows share an issuer, or there are too many outcomes or nodes."""
    factors = losses.factors
    outcomes = losses.outcomes
    many_dimensions = factors.dof or factors.specific.any() or factors.common.shape[1] > 1
    continuous = outcomes.apart_volatility.any() or (outcomes.spreads.volatility and many_dimensions)
    return bool(losses.owner is not None or continuous or (losses.sampled and losses.compiles))


def _lattice_plan(losses: LossModel, exposure: Array, tolerance: float) -> LatticePlan | None:
    """None where scenarios are the better way. Like firms always take a lattice, which raises one to a power."""
    always = losses.copies > 1 or (losses.outcomes.plain and not losses.sampled and losses.owner is None)
    if not always and _needs_scenarios(losses):
        return None
    work = losses.work
    if not always and losses.tolerance:  # a lattice gets no more work than scenarios would need
        scenarios = _FIRST_SCENARIOS * (_TYPICAL_ERROR / tolerance) ** (1 / _CONVERGENCE)
        work = min(work, scenarios * _scenario_cost(losses))
    most = _MULTIPLY_ADDS * work
    if always:
        most = max(most, _ISSUER_WORK * len(exposure))
    if losses.sampled:
        most /= 2
    afforded = 2 ** math.floor(math.log2(_SAMPLED_SHARE * work / losses.sample_cost))
    plan = LatticePlan(losses, exposure, most, samples=min(max(afforded, _FEWEST_SAMPLES), _MOST_SAMPLES))
    return plan if always or not plan.coarsened else None


def _from_lattice(
    losses: LossModel,
    exposure: Array,
    plan: LatticePlan,
    levels: Sequence[float],
    thresholds: Sequence[float],
    to_tolerance: bool,
) -> TailEstimate:
    tolerance = _tolerance(losses)
    if not to_tolerance:
        target = min(_CHEAP_TARGET, tolerance)
    elif plan.exact:
        target = tolerance / _EXACT_MARGIN
    else:
        target = tolerance
    mean = float(exposure @ losses.expected_loss)
    estimate = None
    error = math.inf  # from the lattice and any quadrature, but not from sampling
    for lattice, cost in plan.rounds():
        affordable = _CHEAP_ROUND if error <= tolerance else plan.most
        if error < math.inf and cost > affordable:
            break
        views = lattice.distribution()
        laws = [_law(lattice, halves.sum(0), plan.bounds, mean) for halves in views]
        settled = False
        if to_tolerance and plan.exact and lattice.given.trapezoid:
            halving = halving_errors(views[0])
            settled = halving.cdf <= min(_CDF_TARGET, tolerance) and halving.tail <= tolerance
            if settled:
                error = max(halving.cdf, halving.tail)
        if estimate is not None and not settled:
            error = largest_change(laws[0], estimate.laws[0], levels, thresholds, 0 if plan.exact else lattice.unit)
        elif plan.exact and losses.sampled:
            error = 0.0
        if plan.exact:
            engine = f"convolution on the exposures' common unit of {lattice.unit:.3g}"
        else:
            engine = f"convolution on a lattice of {lattice.unit:.2g} that keeps each mean"
        whole_error = max(error, sampling_error(laws, levels, thresholds)) if losses.sampled else error
        tail_losses = partial(_lattice_tail_losses, lattice, laws)
        estimate = TailEstimate(laws, whole_error, tolerance, engine, lattice.given, tail_losses, coarser=estimate)
        if settled or error <= target:
            break
    assert estimate
    return estimate


def _lattice_tail_losses(lattice: Lattice, laws: list[Law], level: float) -> Array:
    by_scramble = laws[1:] or laws  # nodes that are not sampled have only the one law
    return lattice.attribution(np.array([law.tail_weights(level, lattice.losses) for law in by_scramble]))


def _law(lattice: Lattice, mass: Array, bounds: tuple[float, float], mean: float) -> Law:
    """The lattice's mass as a law within the possible losses, with a total of 1 and the exact mean."""
    possible = np.flatnonzero(mass > 0)
    clipped = np.clip(lattice.losses[possible], *bounds)
    distinct = np.flatnonzero(np.diff(clipped, prepend=-np.inf))  # points that were clipped to one bound are merged
    losses = clipped[distinct]
    mass = np.add.reduceat(mass[possible], distinct)
    mass /= mass.sum()
    for _ in range(_MOST_TILTS):  # an exponential tilt: the least change that takes the nodes' error out of the mean
        reached = (mass * losses).sum()
        deviations = losses - reached
        gap = mean - reached
        variance = (mass * deviations**2).sum()
        if abs(gap) <= 1e-13 * abs(mean) or variance < 1e-30:
            break
        mass *= np.exp(np.clip(gap / variance * deviations, -1, 1))
        mass /= mass.sum()
    return Law(losses, mass)


def _from_scenarios(
    losses: LossModel, exposure: Array, levels: Sequence[float], thresholds: Sequence[float]
) -> TailEstimate:
    tolerance = _tolerance(losses)
    tail = ScenarioTail(losses, exposure)
    afforded = min(losses.work / _scenario_cost(losses), losses.most_points(_MOST_SCENARIOS))
    worst = float(exposure @ losses.bounds.worst)
    passable = [loss for loss in thresholds if loss < worst]
    count = _FEWEST_SCENARIOS if tolerance > 2 * _TYPICAL_ERROR or afforded < _FIRST_SCENARIOS else _FIRST_SCENARIOS
    while count:
        tail.extend(count // SCRAMBLES)
        laws = tail.laws()
        just_below_vars = [laws[0].var(level) - 1e-12 for level in levels]
        too_few_hits = any((tail.totals > loss).sum() < _FEWEST_HITS for loss in passable + just_below_vars)
        error = 1.0 if too_few_hits else sampling_error(laws, levels, thresholds)
        count = more_samples(count, error, tolerance, afforded, _CONVERGENCE)
    return TailEstimate(laws, error, tolerance, "each issuer's loss drawn", tail, partial(tail.tail_losses, laws[0]))
