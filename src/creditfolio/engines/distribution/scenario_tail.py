"""The loss distribution from weighted scenarios, where a lattice at every node would cost too much.

    P(loss > l) = sum of weight_s [total_s > l] / sum of weight_s,    over the scenarios s.

The common factors are Sobol points shifted toward the bad tail, and the weights are their likelihood ratios. This is
importance sampling of the factors (Glasserman and Li, Importance Sampling for Portfolio Credit Risk, 2005). What is the
issuers' own is drawn, not approximated, so however concentrated the portfolio the scrambles' standard errors are the
whole error. Only the totals are kept: contributions draw the tail's scenarios again from the same seeds.
"""

import math
from dataclasses import replace

import numpy as np

from creditfolio.engines.distribution.law import Law
from creditfolio.engines.laws.choice import laws_at
from creditfolio.engines.scenarios.scenario_losses import Keys, ScenarioLosses
from creditfolio.models.conditional import Conditional
from creditfolio.models.factors import Nodes
from creditfolio.models.loss_model import WORK, LossModel
from creditfolio.models.nodes.quadrature import NodeSpec
from creditfolio.models.nodes.sobol import SCRAMBLES, TAIL, Sampler, sampled_description
from creditfolio.numerics.arrays import Array, Floats, Index, padded
from creditfolio.numerics.threads import in_order, slices

_TASK = 2**14  # scenarios at once
_CELL = 16  # tail scenarios that share a table of survivors' losses; it divides VECTOR
_DECIMALS = 14  # rounding to these joins totals that differ only by the order in which they were added up
_ROUNDING = 1e-12  # more than a total can be off by
_TINY = 1e-300  # in place of a divisor of zero

# Contributions draw again the tail scenarios among each scramble's first few.
_REPLAY_WORK = 8e6  # rows times scenarios drawn again, in all
_REPLAY_COST = 300  # operations, of one row in one of them
_LEAST_WITH_PATHS = 2**7
_LEAST_SEARCHED = 2**9  # scenarios of each scramble, whatever the work
_MOST_SEARCHED = 2**15

_Scenarios = dict[tuple[int, int], tuple[Nodes, Keys]]  # by scramble and first scenario


class ScenarioTail:
    scrambles = SCRAMBLES

    def __init__(self, losses: LossModel, exposure: Array) -> None:
        self._losses = losses
        self._exposure = exposure
        self._drawer = ScenarioLosses(losses, losses.sampled_factors, exposure)
        self._held = np.flatnonzero(exposure)
        self._parts: list[slice] = []
        self._kept: _Scenarios | None = None
        self._again: _Scenarios = {}
        self.totals = np.empty((SCRAMBLES, 0))  # [scramble, scenario]
        self.weights = np.empty((SCRAMBLES, 0))

    @property
    def description(self) -> str:
        points = f"{self.totals.size:,} scenarios on scrambled Sobol points"
        return sampled_description(points, self._drawer.factors.common.shape[1], self._losses.outcomes.sectors)

    def _scenarios(self, scramble: int, part: slice) -> tuple[Nodes, Keys]:
        """The factors and the issuers' own randomness, which are the same on every call."""
        if self._kept is not None and (scramble, part.start) in self._kept:
            return self._kept[scramble, part.start]
        generator = np.random.default_rng([self._losses.seed, scramble, part.start, 1])
        found = self._sampler.nodes(scramble, part), Keys.drawn(generator, self._losses, part.stop - part.start)
        if self._kept is not None:
            self._kept[scramble, part.start] = found
        return found

    def again(self, exposure: Array) -> "ScenarioTail":
        """As many scenarios for other exposures. They are the same on every call, and are kept for the next."""
        other = ScenarioTail(self._losses, exposure)
        other._kept = self._again
        other.extend(self.totals.shape[1])
        return other

    def extend(self, each: int) -> None:
        """Draw more, up to `each` scenarios in every scramble."""
        losses = self._losses
        done = self.totals.shape[1]
        self._sampler = Sampler(losses.sampled_factors, losses.outcomes, losses.seed, TAIL, each)
        parts = [slice(done + some.start, done + some.stop) for some in slices(each - done, _TASK)]

        def draw(task: tuple[int, slice]) -> Array:
            nodes, keys = self._scenarios(*task)
            return np.array([self._drawer.totals(nodes, keys, self._held), np.exp(nodes.log_weight)])

        tasks = [(scramble, part) for scramble in range(SCRAMBLES) for part in parts]
        totals, weights = np.hstack(list(in_order(draw, tasks, "Loss distribution"))).reshape(2, SCRAMBLES, -1)
        self.totals = np.hstack([self.totals, totals])
        self.weights = np.hstack([self.weights, weights])
        self._parts += parts

    def market_and_shock(self) -> tuple[Array, Array]:
        """[scramble, scenario]: the market factor and the spread shock behind the totals."""
        nodes = Nodes.joined(self._sampler.nodes(each, part) for each in range(SCRAMBLES) for part in self._parts)
        market = nodes.common @ self._drawer.factors.market
        return market.reshape(self.totals.shape), nodes.shock.reshape(self.totals.shape)

    def laws(self) -> list[Law]:
        """The law of all the scenarios, then that of each scramble by itself."""
        by_scramble = list(in_order(self.law, slices(SCRAMBLES, 1), "Loss distribution"))
        losses = np.concatenate([law.losses for law in by_scramble])
        mass = np.concatenate(
            [law.probabilities * weight for law, weight in zip(by_scramble, self.weights.sum(1), strict=True)]
        )
        return [Law.of(losses, mass, in_sorted_runs=True), *by_scramble]

    def law(self, scrambles: slice = slice(None)) -> Law:
        least, most = (float(self._exposure @ each) for each in self._losses.bounds)
        totals = np.clip(self.totals[scrambles].round(_DECIMALS), least, most)
        return Law.of(totals.ravel(), self.weights[scrambles].ravel())

    def by_row(self) -> Floats:
        """[row, scenario of any scramble]: each row's loss per unit, whether it is held or not."""
        rows = np.arange(len(self._exposure))
        scenarios = (self._scenarios(scramble, part) for scramble in range(SCRAMBLES) for part in self._parts)
        return np.hstack([self._drawer.by_row(nodes, keys, rows) for nodes, keys in scenarios])

    def tail_losses(self, law: Law, level: float) -> Array:
        """[view, row]: each row's mean loss per unit under `law`'s weights for the shortfall at `level`.

        With those weights w, an issuer's loss L and its mean m given the factors, this is the mean of
        w(total) L - w(total with m for L) (L - m). The second term is a control variate: it has a mean of zero, and
        removes most of the noise.
        """
        best, worst = self._losses.bounds
        # No one issuer can lift a total below this into the tail, so both terms are zero there.
        threshold = law.var(level) - self._losses.concentration(np.abs(self._exposure) * (worst - best))
        searched = self._searched_count(threshold)
        parts = [part for part in self._parts if part.start < searched]

        def scramble_sums(scramble: int) -> Array:
            sums = np.zeros(len(self._exposure) + 1)
            for part in parts:
                totals = self.totals[scramble, part]
                chosen = np.flatnonzero(totals[: searched - part.start] >= threshold)
                if len(chosen):
                    nodes, keys = self._scenarios(scramble, part)
                    sums += self._replayed(nodes, keys, chosen, totals, law, level)
            return sums

        by_scramble = np.array(list(in_order(scramble_sums, range(SCRAMBLES), "Contributions")))
        by_view = np.vstack([by_scramble.sum(0), by_scramble])
        row_sums, weight_sums = np.split(by_view, [-1], axis=1)
        return row_sums / np.maximum(weight_sums, _TINY)

    def _searched_count(self, threshold: float) -> int:
        """How many of each scramble's scenarios to search. It is a power of two, as Sobol points are balanced there."""
        share_replayed = float(np.mean(self.totals >= threshold))
        path_cost = self._losses.factors.path_cost / _REPLAY_COST
        work = _REPLAY_WORK * math.sqrt(self._losses.work / WORK)
        afforded = work / (1 + path_cost) / len(self._exposure) / SCRAMBLES / share_replayed
        power_of_two = 2 ** int(np.log2(max(afforded, 1)))
        return min(max(power_of_two, _LEAST_WITH_PATHS if path_cost else _LEAST_SEARCHED), _MOST_SEARCHED)

    def _replayed(self, nodes: Nodes, keys: Keys, chosen: Index, totals: Array, law: Law, level: float) -> Array:
        """The rows' sums over the chosen scenarios, then the sum of their weights."""
        count = len(chosen)
        chosen = padded(chosen[np.argsort(nodes.shock[chosen], kind="stable")])
        nodes = nodes[chosen]
        keys = replace(keys, scenarios=keys.scenarios[chosen])
        totals = totals[chosen]
        weight = np.exp(nodes.log_weight)
        weight[count:] = 0  # the padding
        tail_weight = weight * law.tail_weights(level, totals)
        # For the means m, each cell of scenarios takes its average spread shock. The shocks are sorted, so those of a
        # cell are close, and the error is of the second order in their distance.
        shock = np.repeat(nodes.shock.reshape(-1, _CELL).mean(1), _CELL)
        given = Conditional(self._losses, replace(nodes, shock=shock), NodeSpec(concentration=0), cell=_CELL)
        from_var = np.abs(totals - law.var(level))
        sums = np.zeros(len(self._exposure))
        for rows in given.tiles(np.arange(len(sums))):
            drawn = self._drawer.by_row(nodes, keys, rows)
            laws = laws_at(given, 0, rows, slice(0, len(chosen)), np.float32)
            residual = drawn - laws.moments(1)[0, :, :, 0]  # L - m, as [row, scenario]
            shift = laws.issuer_total(residual * self._exposure[rows, None].astype(np.float32))
            # The estimate is w(total) m + (w(total) - w(total - shift)) (L - m). The two w differ only near the VaR.
            near = np.flatnonzero(from_var <= np.abs(shift).max(0) + _ROUNDING)
            change = law.tail_weights(level, totals[near]) - law.tail_weights(level, totals[near] - shift[:, near])
            sums[rows] = (drawn - residual) @ tail_weight + (change * residual[:, near]) @ weight[near]
        return np.append(sums, tail_weight.sum())
