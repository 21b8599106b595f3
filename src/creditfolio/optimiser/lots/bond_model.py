"""The quadratic model of an optimum that was found by issuer, for a search that moves single bonds.

That model cannot tell an issuer's bonds apart, while a limit such as one on duration can. The search would swap them to
get round the limit, and see no cost in it. So each bond is credited with what the limits charge it above its issuer's
mean, at their shadow prices. The optimum is then still the best point, and only the rounding moves it.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from creditfolio.engines.weights.derivatives import Derivatives
from creditfolio.engines.weights.newton import Solution
from creditfolio.numerics.arrays import Array
from creditfolio.optimiser.mandates.mandate import Mandate


def bond_model(solution: Solution, by_issuer: Mandate, by_bond: Mandate) -> Derivatives:
    book = by_issuer.choices.book
    model = solution.lagrangian.by_bond(book.issuer_of, book.bond_share)
    charge = _charges(solution, by_issuer, by_bond)
    issuers_mean = book.total(charge * book.bond_share)[book.issuer_of]
    return replace(model, gradient=model.gradient + charge - issuers_mean)


def _charges(solution: Solution, by_issuer: Mandate, by_bond: Mandate) -> Array:
    """[bond]: what one more unit costs, in trading and in the limits. A cap on an issuer is the same for all."""
    centre = by_issuer.choices.to_bonds(solution.weights)
    side = np.sign(centre - by_bond.today)
    charge = by_bond.costs * side
    twins = {rule.name: rule.constraint for rule in by_bond.rules}
    for rule, prices in by_issuer.prices_by_rule(solution.prices).items():
        twin = twins.get(rule.name)
        if twin and twin.budget and rule.constraint.budget:
            measure = rule.constraint.budget.measure
            price = sum(plane.price for plane in solution.planes if plane.measure is measure)
            charge += price * twin.budget.measure.at(centre).gradient
        elif twin and twin.row and twin.row.size == len(prices):
            charge += _priced(twin.row.coefficients, prices)
            if twin.row.per_trade is not None:
                charge += _priced(twin.row.per_trade, prices) * side
    return charge


def _priced(rows: Array | sparse.csr_array, prices: Array) -> Array:
    return np.asarray(prices @ (rows if sparse.issparse(rows) else np.atleast_2d(rows)))
