"""How sure a figure is: rules are refined until it settles, and samples are added until its standard error is small.

Under quadrature the error is the relative change since the round before, whose steps were REFINE times as long. Under
sampling it is two standard errors,  2 s / sqrt(n),  with s the deviation of the figure over n independent scrambles:
the usual estimate of randomised quasi-Monte Carlo (see `models/nodes/sobol.py`).
"""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from creditfolio.models.conditional import Conditional, at_nodes
from creditfolio.models.loss_model import WORK, LossModel
from creditfolio.models.nodes.quadrature import NodeSpec
from creditfolio.numerics.arrays import Array
from creditfolio.problem.prepare import Problem

REFINE = 1.3  # each rule's steps shrink by this from round to round
MOST_WORK = 4e8  # conditional probabilities in one pass
_MOST_FIRST_WORK = MOST_WORK / 4  # leaves room for the second round, which gives the error
COARSEST_RESOLUTION = 0.6
_FINEST_RESOLUTION = 10
MOST_SAMPLES = 2**18  # the tables by node of so many take 300 MB
_LOOSE_TOLERANCE = 0.01
_FEWEST_SAMPLES = 2**10  # the first round's, for a tolerance of _LOOSE_TOLERANCE or more
_FEWEST_ON_PATHS = 2**9  # where the work affords no more
_FIRST_SAMPLES = 2**12  # the first round's, for a finer one
_MOST_DOUBLINGS = 4  # of the samples from round to round: a first estimate of the error is not trusted with more
_WARNING_ERROR = 0.01  # an error above this is a warning, even where no tolerance was asked for
_LEAST_SHARE = 0.02  # the error of a share of wealth is relative to at least this
_SHARES = ("allocation", "unconstrained_allocation", "equity")
_VARIANCE = 2  # its column in the figure "moments", which runs over the orders

_Compute = Callable[[Conditional], Mapping[str, Array]]


class IntegrationRule(Protocol):
    """The nodes or scenarios behind a figure."""

    @property
    def scrambles(self) -> int: ...
    @property
    def description(self) -> str: ...


def first_spec(losses: LossModel, spec: NodeSpec) -> tuple[NodeSpec, Conditional]:
    """`spec` and its nodes, made coarser where the next round would be too much work."""
    if losses.sampled:
        spec = replace(spec, samples=_first_samples(losses, spec))
        return spec, at_nodes(losses, spec)
    given = at_nodes(losses, spec)
    while given.work * spec.passes > _MOST_FIRST_WORK and spec.resolution > COARSEST_RESOLUTION:
        spec = replace(spec, resolution=spec.resolution / REFINE)
        given = at_nodes(losses, spec)
    return spec, given


def _first_samples(losses: LossModel, spec: NodeSpec) -> int:
    wanted = _FIRST_SAMPLES
    if losses.target_error >= _LOOSE_TOLERANCE:
        wanted = _FEWEST_SAMPLES
    elif spec.tilt and losses.sampled_factors.common.shape[1] > 1:
        wanted *= 2  # an allocation over several factors would need a second round about every other time
    afforded = 2 ** math.floor(math.log2(losses.work / losses.sample_cost / spec.passes))
    return max(min(wanted, afforded), _FEWEST_SAMPLES if losses.factors.closed_form else _FEWEST_ON_PATHS)


def more_samples(samples: int, error: float, tolerance: float, afforded: float, convergence: float = 1.0) -> int:
    """How many the next round should take, as a power of two times `samples`; 0 if there is to be none.

    The error is taken to fall as the power `convergence` of the samples, as it does for smooth figures at first.
    """
    if error <= tolerance or afforded < 2 * samples:
        return 0
    excess = min(error / tolerance, 1e6)  # finite, even where the error is not
    wanted_doublings = math.ceil(math.log2(excess) / convergence)
    afforded_doublings = math.floor(math.log2(afforded / samples))
    if wanted_doublings > afforded_doublings:  # the tolerance is out of reach, so all the work goes into one last round
        return samples * 2**afforded_doublings
    return samples * 2 ** min(wanted_doublings, _MOST_DOUBLINGS)


@dataclass(frozen=True)
class Settled:
    """Figures whose first axis runs over views: all the nodes, then each scramble where they are sampled."""

    figures: Mapping[str, Array]
    given: Conditional
    error: float

    def __getitem__(self, name: str) -> Array:
        return self.figures[name][0]


def settle(
    losses: LossModel,
    spec: NodeSpec,
    compute: _Compute,
    floor: float = 1e-12,
    judged: Collection[str] | None = None,
) -> Settled:
    """Compute at more and more nodes until the error is within the tolerance, or the work allowed is spent.

    Figures below `floor` count as that large. Of sampled figures only those `judged` decide; all of them unless given.
    """
    if losses.sampled:
        return _add_samples(losses, spec, compute, floor, judged)
    return _refine_rules(losses, spec, compute, floor)


def _add_samples(
    losses: LossModel, spec: NodeSpec, compute: _Compute, floor: float, judged: Collection[str] | None
) -> Settled:
    spec, given = first_spec(losses, spec)
    spent = 0
    while True:
        figures = compute(given)
        decisive = [name for name in figures if judged is None or name in judged]
        error = max((_sampling_error(name, figures[name], floor) for name in decisive), default=0.0)
        spent += spec.samples
        passes = spec.passes + given.tilted_passes
        afforded = min(
            losses.work / losses.sample_cost / passes - spent, losses.most_points(MOST_SAMPLES) * losses.work / WORK
        )
        samples = more_samples(spec.samples, error, losses.target_error, afforded)
        if not samples:
            return Settled(figures, given, error)
        spec = replace(spec, samples=samples)
        given = at_nodes(losses, spec)


def _refine_rules(losses: LossModel, spec: NodeSpec, compute: _Compute, floor: float) -> Settled:
    spec, given = first_spec(losses, spec)
    figures = compute(given)
    while True:
        coarser_figures = figures
        coarser_work = given.work
        spec = replace(spec, resolution=spec.resolution * REFINE)
        given = at_nodes(losses, spec)
        figures = compute(given)
        floors = {name: _LEAST_SHARE if losses.equity and name in _SHARES else floor for name in figures}
        error = max(_relative_change(name, figures[name], coarser_figures[name], floors[name]) for name in figures)
        # The work of another round would grow by the same ratio as this one's did.
        next_is_too_much = given.work**2 > MOST_WORK * coarser_work
        if error <= losses.target_error or next_is_too_much or spec.resolution > _FINEST_RESOLUTION:
            return Settled(figures, given, error)


def _relative_change(name: str, new: Array, old: Array, floor: float) -> float:
    if (new == old).all():
        return 0.0
    least_size: Array | float = floor
    if name == "moments":  # an odd moment may be zero, so the volatility to the power of its order sets its scale
        variance = np.maximum(new[:, _VARIANCE, None], floor**2)
        least_size = variance ** (np.arange(new.shape[1]) / 2) + 1e-300
    with np.errstate(invalid="ignore"):  # figures may be infinite
        change = np.where(new == old, 0, np.abs(new - old) / np.maximum(np.abs(new), least_size))
    return float(np.nan_to_num(change, nan=np.inf).max(initial=0))


def _sampling_error(name: str, views: Array, floor: float) -> float:
    """Two standard errors, relatively. Of the moments only the volatility counts; the others carry their own."""
    if name == "moments":
        views = np.sqrt(np.maximum(views[:, _VARIANCE], 0))
    size = np.maximum(np.abs(views[0]), _LEAST_SHARE if name in _SHARES else floor)
    with np.errstate(invalid="ignore"):
        return float(np.nan_to_num(2 * standard_error(views) / size, nan=0.0).max(initial=0))


def standard_error(views: Array) -> Array:
    """The standard error of view 0, from the scrambles after it."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.std(views[1:], axis=0, ddof=1) / math.sqrt(len(views) - 1))


def standard_errors(views: list[Any]) -> Any:
    """The standard errors of nested figures, given them for each view; None where nothing was sampled."""
    if len(views) == 1:
        return None
    if isinstance(views[0], dict):
        return {key: standard_errors([view[key] for view in views]) for key in views[0]}
    return float(standard_error(np.array(views, dtype=float)))


def provenance(
    problem: Problem, engine: str, rule: IntegrationRule, error: float, tolerance: float | None = None
) -> dict[str, Any]:
    """The keys that say how a result was computed. Warns where it missed the tolerance."""
    losses = problem.losses
    sampled = bool(rule.scrambles)
    tolerance = tolerance or losses.target_error
    accepted = tolerance
    if sampled and not problem.model.tolerance:  # sampling seldom reaches the default, and is not faulted for that
        accepted = max(tolerance, _WARNING_ERROR)
    if error > accepted:
        problem.notes.warn(
            f"The figures did not settle to the tolerance of {tolerance:g} within the work allowed: their estimated "
            f"relative error is {error:.1g}."
        )
    if sampled:
        problem.notes.assume(
            f"Integrating exactly would cost too much, so the factors are sampled with seed {losses.seed}."
        )
        method = f"Sampled: {engine}, by {rule.description}; tolerance {tolerance:g}, two standard errors {error:.2g}."
    else:
        reached = "Exact" if error <= tolerance else "Approximate"
        method = f"{reached}: {engine}, by {rule.description}; tolerance {tolerance:g}."
    return {
        "method": method,
        "reading": dict(problem.book.reading.summary) or None,
        "horizon": problem.model.horizon,
        "market_spreads": problem.market_spreads,
        "numerical_error": error,
        "seed": losses.seed if sampled else None,
    }
