"""Warnings of what may flatter the bonds in a problem."""

import math

import numpy as np

from creditfolio.errors import name_some
from creditfolio.notes import Doubt
from creditfolio.numerics.arrays import Array, Mask
from creditfolio.problem.parts.grading.distress import distressed
from creditfolio.problem.parts.outcomes import marks_to_market
from creditfolio.problem.prepare import Problem
from creditfolio.units import basis_points, percent

ONLY_DEFAULT = "Only default risk is counted"
CANNOT_LOSE = "The spread is at least the loss on default, so that in this model they gain even by defaulting"
DISTRESSED = "Distressed, with a spread that their default probability does not explain"


def doubt_default_only(problem: Problem, allocation: Array | float, most: Array | float) -> None:
    """Warn where default risk alone lets an allocation reach its limit, or all of wealth."""
    if not marks_to_market(problem.model) and np.any((allocation >= np.minimum(most, 1) - 1e-6) & (allocation > 0)):
        problem.notes.warn(
            f"{ONLY_DEFAULT}, and that alone flatters a diversified fund. Mark-to-market risk is left "
            "out: use --preset market, which is fitted to history, or add downgrades with --migration sp and spread "
            "moves with --spread-volatility 35%."
        )


def doubt_long_horizon(problem: Problem, earned: Array) -> None:
    years = problem.model.horizon
    if years > 1 and problem.model.carry_until_default:
        problem.notes.assume("What happens to prices before the end of the period does not count.")
    elif years > 1:
        unpaid = float(problem.book.numbers["weight"] @ (problem.losses.outcomes.pd * earned)) / 2
        problem.notes.warn(
            f"A horizon of {years:g} years flatters the bonds. One that defaults is still paid the whole "
            f"period's spread, which adds about {basis_points(unpaid)} to today's premium, and what happens to prices "
            "before the end does not count. --carry-until-default stops the coupons."
        )


def suspects(problem: Problem, earned: Array) -> tuple[Mask, Mask]:
    """The issuers that gain even by defaulting, and the other distressed ones."""
    outcomes = problem.losses.outcomes
    cannot_lose = (earned >= outcomes.typical_losses[:, : outcomes.defaults].max(1)) & (outcomes.pd > 0) & (earned > 0)
    wide = distressed(problem.book, problem.annual_pd * outcomes.lgd, bool(problem.model.market_pd_weight))
    return cannot_lose, wide & ~cannot_lose


def name_suspects(problem: Problem, earned: Array) -> None:
    """Warn of held issuers whose spread flatters the premium, and say by how much. A long horizon flatters too."""
    doubt_long_horizon(problem, earned)
    cannot_lose, wide = suspects(problem, earned)
    remedy = "Shorten the horizon" if problem.model.horizon > 1 else "Leave them out"
    _name_held(problem, earned, cannot_lose, CANNOT_LOSE, "Gaining even by default, in this model", remedy)
    _name_held(problem, earned, wide, DISTRESSED, "Distressed", "Give them a pd of their own")


def _name_held(problem: Problem, earned: Array, suspect: Mask, reason: str, short: str, remedy: str) -> None:
    held = suspect & (problem.weight > 0)
    if not held.any():
        return
    weight = problem.weight[held]
    gain = float(weight @ (earned - problem.losses.expected_loss)[held])
    largest_first = problem.book.names[held][np.argsort(-weight, kind="stable")]
    size = math.fsum(weight)
    effect = f"They are {percent(size)} of the portfolio and supply {basis_points(gain)} of its premium. {remedy}"
    whole = f"{reason}: {name_some(largest_first)}. {effect} before you rely on that."
    problem.notes.warn(Doubt(whole, size, f"{short}: {name_some(largest_first, 1)}. {effect}."))
