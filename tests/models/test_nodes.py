import numpy as np
import pytest
from pytest import approx
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from creditfolio.models.factors import Factors
from creditfolio.models.nodes.quadrature import NodeSpec, product_rule
from creditfolio.models.nodes.sobol_points import sobol_points
from creditfolio.models.outcomes import Outcomes


@pytest.mark.parametrize("resolution", [1, 1.3])
def test_panels_follow_a_sharp_issuer_across_the_other_factors(resolution):
    loadings = np.column_stack([np.full(4, 0.6), [0, 0, -0.3, 0.637**0.5]])
    factors = Factors.plain(loadings, market=np.array([1.0, 0]))
    outcomes = Outcomes.default_only(np.full(4, 0.02), np.full(4, 0.6))
    nodes = product_rule(factors, outcomes, factors.thresholds(outcomes), NodeSpec(resolution), False).nodes
    defaults = ndtr((ndtri(0.02) - nodes.common @ loadings.T) / factors.noise)
    assert np.exp(nodes.log_weight) @ defaults == approx(0.02, rel=2e-6)


def test_the_sobol_points_are_scipys():
    assert np.array_equal(sobol_points(4096, 64) / 2.0**32, qmc.Sobol(64, scramble=False).random(4096))
