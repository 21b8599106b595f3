"""Figures that between them run every kernel, on so few nodes that they can also run as plain Python."""

import json

import numpy as np
from enumeration import portfolio_of
from plain_simulation import ladders
from two_issuers import model

import creditfolio as cf
from creditfolio.engines.distribution.lattice import Lattice
from creditfolio.engines.laws.compiled import CompiledLaws
from creditfolio.models.conditional import at_nodes
from creditfolio.models.nodes.quadrature import NodeSpec
from creditfolio.portfolio import book_of
from creditfolio.problem.prepare import prepare

MARKET = {
    "issuer_spread_volatility": 0.25,
    "issuer_spread_elasticity": 1,
    "sector_spread_volatility": 0.15,
    "maturity_elasticity": 0.3,
    "recovery_sd": 0.2,
    "recovery_correlation": 0.4,
    "spread_dof": 8,
    "spread_skew": 0.3,
}
FRAME = ladders()
BONDS = portfolio_of(FRAME)


def sampled_nodes(book, samples, **inputs):
    losses = prepare(book, model(**MARKET | inputs)).losses
    vars(losses)["sampled"] = True
    return at_nodes(losses, NodeSpec(samples=samples, concentration=0))


def expectations(laws, exposure):
    return {
        "moments": laws.moments(2),
        "tilted": laws.tilted(np.array([0.5, 4.0]), exposure, np.full(len(exposure), 0.02), 3),
        "cumulants": laws.cumulants(exposure, 5)[1:4],
        "log_mgf": laws.log_mgf(np.array([0.5, 4.0, 30.0]), exposure),
    }


def _lattice(portfolio, exposure, unit, **inputs):
    given = at_nodes(prepare(book_of(portfolio), cf.DefaultModel(**inputs)).losses, NodeSpec(resolution=0.6))
    lattice = Lattice(given, np.asarray(exposure), unit)
    return lattice, lattice.distribution()[0].sum(0)


def figures():
    laws = CompiledLaws.at(sampled_nodes(book_of(BONDS), 256), np.arange(4), slice(0, 4), np.float64)
    found = expectations(laws, np.full(4, 0.25))
    by_bond = CompiledLaws.at(sampled_nodes(book_of(BONDS).by_bond(), 256), np.arange(2), slice(0, 4), np.float64)
    found["single bonds"] = by_bond.survivor_loss
    found["an issuer's bonds together"] = by_bond.log_mgf(np.ones(1), np.full(2, 0.25))
    found["expected losses"] = sampled_nodes(book_of(BONDS), 256, tolerance=0.1).model.expected_loss
    alike = portfolio_of(ladders(13).groupby("issuer").head(1).assign(pd=0.02, recovery=0.4, market_value=1.0))
    lattice, found["counted defaults"] = _lattice(alike, np.full(13, 1 / 13), 0.6 / 13)
    found["attribution"] = lattice.attribution(lattice.losses[None])
    _, found["copies"] = _lattice(cf.Portfolio.uniform(5, 0.02), [1.0], 0.02, recovery_sd=0.2)
    found["scenarios"] = cf.simulate(BONDS, model(**MARKET), scenarios=64)
    found["skipping"] = cf.simulate(cf.Portfolio.uniform(50, 0.02), scenarios=64)
    passage = prepare(book_of(BONDS), cf.DefaultModel(default_model="first-passage")).losses
    found["first passage"] = at_nodes(passage, NodeSpec(samples=256)).outcomes(0, np.arange(2), slice(0, 2))[0]
    return {name: np.ravel(values).tolist() for name, values in found.items()}


if __name__ == "__main__":
    print(json.dumps(figures()))
