"""How far the allocation could be off because the model's figures were fitted to a finite history."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from scipy.special import ndtri

from creditfolio.analysis.allocation import allocate
from creditfolio.analysis.premium import required_premium
from creditfolio.inputs.declared import declared, standard_errors
from creditfolio.inputs.default_model import DefaultModel
from creditfolio.inputs.investor import Investor
from creditfolio.models.spreads import has_variance
from creditfolio.portfolio import Portfolio
from creditfolio.units import parse_rate

CONFIDENCE = 0.9
_TOLERANCE = 0.02  # of each trial: the range is far wider than that, and sampled trials share their points
_SMALL_HOLDING = 0.01  # where nothing is held, the margin is taken at this share of wealth


@dataclass(frozen=True)
class AllocationRange:
    low: float
    high: float
    confidence: float
    shares: dict[str, float]  # each fitted input's share of the variance, largest first


def allocation_range(
    portfolio: Portfolio, model: DefaultModel, investor: Investor | None = None
) -> AllocationRange | None:
    """The allocation with all fitted figures moved against it, and for it, as far as their errors jointly allow.

    Moving each figure by one standard error shows the direction that matters. The two ends are true allocations, at
    the CONFIDENCE bounds along it. Errors count as independent of each other, and a table's grades move together.
    Judgements have no error, so they add nothing. None where no figure has a standard error.
    """
    investor = investor or Investor()
    errors = {
        name: error
        for name, error in standard_errors(model).items()
        if (investor.equity or not name.startswith("equity_"))
        and isinstance(getattr(model, name), Mapping if isinstance(error, Mapping) else float)
    }
    if not errors:
        return None
    model = replace(model, tolerance=max(float(model.tolerance or 0), _TOLERANCE))
    centre = allocate(portfolio, model, investor)
    is_free = centre.allocation > 0 and centre.binding_limit is None
    pinned = replace(investor, equity=getattr(centre, "equity", None)) if investor.equity == "best" else investor

    def appeal(trial: DefaultModel) -> float:
        """The allocation, or where that rests on a bound, the premium offered less that which the bound requires."""
        if is_free:
            return allocate(portfolio, trial, investor).allocation
        found = required_premium(portfolio, trial, pinned, allocation=0.99 * centre.allocation or _SMALL_HOLDING)
        return (found.offered_premium or 0.0) - found.required_premium

    base = centre.allocation if is_free else appeal(model)
    effects = {name: appeal(_moved(model, errors, {name: 1.0})) - base for name in errors}
    size, reach = math.hypot(*effects.values()) or 1.0, float(ndtri((1 + CONFIDENCE) / 2))
    ends = [centre.allocation]
    for side in (-reach, reach):
        steps = {name: side * effect / size for name, effect in effects.items()}
        ends.append(allocate(portfolio, _moved(model, errors, steps), investor).allocation)
    shares = {name: (effect / size) ** 2 for name, effect in sorted(effects.items(), key=lambda each: -abs(each[1]))}
    return AllocationRange(min(ends), max(ends), CONFIDENCE, shares)


def _moved(model: DefaultModel, errors: Mapping[str, Any], steps: Mapping[str, float]) -> DefaultModel:
    """The model with these inputs moved by so many standard errors, but never out of their range."""
    changes: dict[str, Any] = {}
    for name, step in steps.items():
        value, error, kind = getattr(model, name), errors[name], declared(DefaultModel)[name]
        if isinstance(error, Mapping):
            rates = {grade: parse_rate(each, name) for grade, each in value.items()}
            changes[name] = {
                grade: min(each * math.exp(step * error.get(grade, 0) / (each or 1)), 1)
                for grade, each in rates.items()
            }
        else:
            low = kind.low + kind.above * (value - kind.low) / 10
            changes[name] = min(max(value + step * error, low), kind.high)
    dof, skew = (changes.get(name, getattr(model, name)) for name in ("spread_dof", "spread_skew"))
    if dof and skew and not has_variance(dof, skew):
        changes["spread_skew"] = math.copysign(0.9 * (1 - 2 / dof), skew)  # just short of having no variance
    return replace(model, **changes)
