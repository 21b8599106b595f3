"""What other limits would gain or lose, from the optimum's own quadratic model in place of another solve."""

from creditfolio.engines.weights.cutting_planes import best_within, value_of_room
from creditfolio.engines.weights.newton import Solution, solvent
from creditfolio.engines.weights.objective import Objective
from creditfolio.engines.weights.program import Program

_AGREEMENT = 0.1  # a step whose gain is this near to the model's is within about 1% of the best, the square of this
_NO_GAIN = 1e-7
_MARGIN = 2e-3  # by which the step stays inside the budgets; their prices make up for that


def modelled_gain(objective: Objective, looser: Program, solution: Solution) -> float | None:
    """In certainty equivalent. None unless the model's curvature hardly matters, or a full valuation bears it out."""
    model = solution.derivatives
    weights, planes = best_within(solvent(looser, objective), solution.weights, model, solution.planes, _MARGIN)
    if weights is None:
        return None
    step = weights - solution.weights
    marginal_value = solution.point.marginal_value
    extra_cost = looser.cost(weights) - looser.cost(solution.weights)
    from_margin = marginal_value * value_of_room(looser.budgets, planes, weights)
    first_order = marginal_value * (float(model.gradient @ step) - extra_cost) + from_margin
    second_order = marginal_value * model.second_order(step)
    modelled = first_order - second_order
    if second_order <= _AGREEMENT * modelled:
        return modelled
    point = objective.at(weights, looser.cost(weights))
    if point is None:
        return None
    gain = point.certainty_equivalent - solution.point.certainty_equivalent + from_margin
    return gain if abs(gain - modelled) <= _AGREEMENT * abs(gain) + _NO_GAIN else None
