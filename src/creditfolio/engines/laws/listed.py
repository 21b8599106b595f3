"""Conditional laws as a table of every outcome with its probability. Expectations are matrix products."""

from dataclasses import dataclass

import numpy as np

from creditfolio.engines.cumulants import summed_cumulants
from creditfolio.engines.laws.base import LEAST_EXPONENT, PRODUCT_RUN, ConditionalLaws, LossFunction
from creditfolio.models.conditional import Conditional
from creditfolio.numerics.arrays import Array, Index, safe_log
from creditfolio.numerics.threads import slices

_NEGLIGIBLE_EXPONENT = 100  # exp(-100) of an outcome's probability is nothing
_BATCH = 2**19  # numbers in memory at once


@dataclass(frozen=True, eq=False)
class ListedLaws(ConditionalLaws):
    probability: Array  # [row, outcome, node, inner]
    loss: Array  # [row, outcome, node or 1]

    @classmethod
    def at(cls, given: Conditional, block: int, rows: Index, nodes: slice) -> "ListedLaws":
        probability, loss = given.outcomes(block, rows, nodes)
        return cls(given.worst[rows], given.issuer_starts(rows), probability, loss)

    def by_issuer(self, exposure: Array) -> tuple[Array, Array]:
        """Each issuer's probabilities, and its total of exposure (L - worst)."""
        return self.probability[self.one_per_issuer], self._below_worst(exposure)[self.one_per_issuer]

    def _below_worst(self, exposure: Array) -> Array:
        return self.issuer_total((self.loss - self.worst[:, None, None]) * exposure[:, None, None])

    def moments(self, order: int, of: LossFunction | None = None) -> Array:
        values = of(self.loss) if of else self.loss
        powers = [values]
        for _ in range(1, order):
            powers.append(powers[-1] * values)
        return _expected(self.probability, np.stack(powers, axis=1)).swapaxes(0, 1)

    def tilted(self, t: Array, exposure: Array, about: Array, count: int, of: LossFunction | None = None) -> Array:
        deviation = (of(self.loss) if of else self.loss) - about[:, None, None]
        by_power = [_exponentials(t, self._below_worst(exposure))]
        for _ in range(1, count):
            by_power.append(by_power[-1] * deviation[:, None])
        sums = _expected(self.probability, np.concatenate(by_power, axis=1))
        rows, _, nodes, inner = sums.shape
        return np.moveaxis(sums.reshape(rows, count, len(t), nodes, inner), 0, 2)

    def cumulants(self, exposure: Array, order: int) -> Array:
        probability, loss = self.by_issuer(exposure)
        return summed_cumulants(probability, loss, order)

    def log_mgf(self, u: Array, exposure: Array) -> Array:
        probability, loss = self.by_issuer(exposure)
        # For a large enough u every outcome but the worst has died out, and the value no longer moves.
        least_gap = -loss[loss < 0].max(initial=-1.0)
        moving = min(int(np.searchsorted(u * least_gap, _NEGLIGIBLE_EXPONENT)) + 1, len(u))
        logs = np.zeros((len(u), *probability.shape[2:]))
        per_issuer = moving * max(probability[0, 0].size, loss[0].size)
        for issuers in slices(len(loss), min(PRODUCT_RUN, max(_BATCH // per_issuer, 4))):
            each = _expected(probability[issuers], _exponentials(u[:moving], loss[issuers]))
            logs[:moving] += safe_log(each.prod(0))
        logs[moving:] = logs[moving - 1]
        return logs


def _expected(probability: Array, values: Array) -> Array:
    """Sum values [row, function, outcome, node or 1] against the probabilities: [row, function, node, inner]."""
    rows, outcomes, nodes, inner = probability.shape
    if values.shape[3] == 1:
        return (values[..., 0] @ probability.reshape(rows, outcomes, -1)).reshape(rows, -1, nodes, inner)
    if inner == 1:
        return np.einsum("ifko,iko->ifo", values, probability[..., 0])[..., None]
    return (values.transpose(0, 3, 1, 2) @ probability.transpose(0, 2, 1, 3)).transpose(0, 2, 1, 3)


def _exponentials(u: Array, loss: Array) -> Array:
    """exp(u * loss) as [row, u, outcome, node or 1]."""
    exponent = np.maximum(u[:, None, None] * loss[:, None], LEAST_EXPONENT)
    return np.exp(exponent, out=exponent)
