"""Plain Monte Carlo of the model's definition (Glasserman, Monte Carlo Methods in Financial Engineering, 2003).

Each scenario draws the common factors, then each issuer's loss L_i given them, and adds up exposure_i L_i. All are
equally likely. How far that checks the other engines depends on what it shares with them:

- With all of them it shares the LossModel: the thresholds, loadings and losses by outcome. It cannot check those.
- With `ScenarioTail` it also shares `ScenarioLosses`, which draws the issuers given the factors. Against a sampled tail
  it checks only how the factors are drawn and weighted, unless it skips to the defaults, which has a kernel of its own.
- An infinite portfolio has no issuers to draw, and takes the conditional probabilities that the other engines use.
- It shares no quadrature node, Sobol point, importance weight, transform or lattice with any of them.

tests/plain_simulation.py is a simulation that shares no code with the package.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import betaincinv, ndtr, ndtri

from creditfolio.engines.scenarios.scenario_losses import Keys, ScenarioLosses
from creditfolio.models.factors import Nodes
from creditfolio.models.loss_model import LossModel
from creditfolio.models.recovery import beta_shapes
from creditfolio.models.tiles import run_starts
from creditfolio.numerics.arrays import Array, distinct_rows

if TYPE_CHECKING:
    from creditfolio.engines.scenarios.skipping import IssuerGroups

_BATCH_DRAWS = 2**24  # issuers times scenarios in one task
_FACTORS_AS_ISSUERS = 1000  # what a scenario's common factors count as in that product
_LEAST_BATCH = 256  # scenarios, where every issuer is drawn
_LEAST_SKIPPING_BATCH = 16
_LEAST_SCALE = 1e-300  # keeps the t copula's scale above zero

# Skipping gains only where many issuers fall into few groups of like slopes.
_GROUP_WIDTH = 0.12  # of the slopes of issuers that are thinned together
_FEW_ISSUERS = 20
_FEW_FACTORS = 3
_LEAST_NOISE = 0.05  # slopes are divided by an issuer's own noise, so less of it spreads them too far
_MOST_LEVEL = 1e150  # in place of the infinite threshold of a pd of 0 or 1, so that slopes stay finite

# The table of an infinite portfolio's loss on default, where recoveries follow the market.
_MOST_SCORE = 9  # standard deviations each way
_SCORE_POINTS = 2001
_OWN_QUANTILES = 2000  # over which an issuer's own part of the score is averaged


@dataclass(frozen=True, eq=False)
class Simulator:
    """Batch number n depends on the seed and n alone, so batches can be drawn anywhere, in any order."""

    losses: LossModel
    exposure: Array
    seed: int

    @cached_property
    def skips(self) -> bool:
        """Whether only defaults need be visited: two fixed outcomes, few factors, and issuers enough to gain by it."""
        factors = self.losses.factors
        return (
            self.losses.outcomes.plain
            and factors.closed_form
            and len(self.exposure) > _FEW_ISSUERS
            and factors.common.shape[1] <= _FEW_FACTORS
            and factors.noise.min() > _LEAST_NOISE
        )

    @property
    def batch_size(self) -> int:
        least = _LEAST_SKIPPING_BATCH if self.skips else _LEAST_BATCH
        return max(_BATCH_DRAWS // (len(self.exposure) + _FACTORS_AS_ISSUERS), least)

    @cached_property
    def _every_issuer(self) -> ScenarioLosses:
        return ScenarioLosses(self.losses, self.losses.factors.without_blocks(), self.exposure)

    def batch(self, number: int, scenarios: int) -> Array:
        """[scenario]: the portfolio's loss."""
        generator = np.random.Generator(np.random.SFC64(np.random.SeedSequence(self.seed, spawn_key=(number,))))
        factors = self.losses.factors if self.skips else self._every_issuer.factors
        common = generator.standard_normal((scenarios, factors.common.shape[1]))
        scale = np.ones(scenarios)
        if factors.dof is not None:
            scale = np.maximum(np.sqrt(generator.chisquare(factors.dof, scenarios) / factors.dof), _LEAST_SCALE)
        if self.skips:
            return self._skipping(generator, common, scale)
        shock = self.losses.outcomes.spreads.shock(common @ factors.market, generator.standard_normal(scenarios))
        path = generator.standard_normal((scenarios, factors.path_dimensions))
        sectors = generator.standard_normal((scenarios, self.losses.outcomes.sectors))
        log_weight = np.zeros(scenarios)
        nodes = Nodes(log_weight, common, scale, shock, path, sectors)
        if math.isinf(self.losses.copies):
            return self._large_portfolio(nodes)
        return self._every_issuer.totals(nodes, Keys.drawn(generator, self.losses, scenarios))

    def _large_portfolio(self, nodes: Nodes) -> Array:
        """Infinitely many copies of one issuer lose exactly its mean given the factors."""
        outcomes = self.losses.outcomes
        only_row = np.zeros(1, np.intp)
        no_inner_factor = np.zeros((1, 1))
        below = self.losses.factors.below(only_row, self.losses.levels, nodes, no_inner_factor)[0, :, :, 0]
        probability = np.diff(below, axis=0, prepend=0)  # [default state, scenario]
        lgd = self._mean_lgd(nodes.common[:, 0]) if outcomes.recovery_correlation else outcomes.lgd
        return (probability * outcomes.default_loss(only_row, lgd[None])[0]).sum(0)

    def _mean_lgd(self, market: Array) -> Array:
        """The one issuer's mean loss given default, at each of these values of the market factor."""
        outcomes = self.losses.outcomes
        correlation = outcomes.recovery_correlation
        grid = np.linspace(-_MOST_SCORE, _MOST_SCORE, _SCORE_POINTS)  # of the recovery's score, and of the market
        lgd_by_score = betaincinv(*beta_shapes(outcomes.lgd, outcomes.recovery_sd), ndtr(-grid))
        own = math.sqrt(1 - correlation**2) * ndtri((np.arange(_OWN_QUANTILES) + 0.5) / _OWN_QUANTILES)
        lgd_by_market = np.interp(correlation * grid[:, None] + own, grid, lgd_by_score).mean(1)
        return np.interp(market, grid, lgd_by_market)

    @cached_property
    def _groups(self) -> "IssuerGroups":
        """Issuers of one block whose slopes round alike. The slopes are on the draws that `_skipping` lists."""
        from creditfolio.engines.scenarios.skipping import IssuerGroups

        factors = self.losses.factors
        levels = np.clip(self.losses.levels[:, 0], -_MOST_LEVEL, _MOST_LEVEL)
        slopes = np.column_stack([levels, -factors.common, -factors.specific]) / factors.noise[:, None]
        rounded = np.rint(slopes / _GROUP_WIDTH) + 0.0  # the sum turns -0.0 into 0.0, as rows are compared by bytes
        _, group = distinct_rows(np.column_stack([factors.block, rounded]))
        order = np.lexsort((group, factors.block))
        starts = run_starts(group[order])
        block = factors.block[order][starts]
        is_first_of_block = np.append(True, block[1:] != block[:-1])
        slopes = slopes[order]
        on_default, surviving = self.losses.outcomes.typical_losses.T
        return IssuerGroups(
            slopes=slopes,
            loss=(self.exposure * (on_default - surviving))[order],
            edges=np.append(starts, len(order)),
            starts_block=is_first_of_block & factors.specific.any(),
            least_slope=np.minimum.reduceat(slopes, starts),
            most_slope=np.maximum.reduceat(slopes, starts),
        )

    def _skipping(self, generator: np.random.Generator, common: Array, scale: Array) -> Array:
        from creditfolio.engines.scenarios.skipping import skip_to_defaults

        block_factor = np.zeros(len(scale))  # the kernel draws it
        draws = np.column_stack([scale, common, block_factor])
        totals = np.zeros(len(scale))
        skip_to_defaults(generator, draws, self._groups, totals)
        _, surviving = self.losses.outcomes.typical_losses.T  # not zero where spreads drift or revert
        return totals + float(self.exposure @ surviving)
