"""Each issuer's variance, and its covariance with the portfolio."""

import numpy as np

from creditfolio.arrays import Array
from creditfolio.engines.cumulants import central_moments
from creditfolio.models.conditional import Conditional
from creditfolio.work import in_order, slices


def covariances(given: Conditional, exposure: Array) -> tuple[Array, Array]:
    """Var(L_i) and Cov(L_i, sum of exposure_j L_j), each [view, issuer], for losses L per unit invested."""

    def part(nodes: slice) -> Array:
        outer = np.exp(given.log_weight[nodes])
        means, (own, shared) = np.zeros((len(exposure), len(outer))), np.zeros((2, len(exposure)))
        for block, members in enumerate(given.blocks):
            inner = np.exp(given.inner_log_weight(block, nodes))
            weight = (outer[:, None] * inner).ravel()
            mean = np.empty((len(members), len(outer), inner.shape[1]))
            for rows in slices(len(members), 512):
                mean[rows], moments = central_moments(*given.outcomes(block, members[rows], nodes), 2)
                own[members[rows]] = 2 * moments[2].reshape(-1, len(weight)) @ weight
            shared[members] = own[members] * exposure[members]
            means[members] = (mean * inner).sum(2)
            apart = (mean - means[members, :, None]).reshape(len(members), -1)
            own[members] += apart**2 @ weight
            shared[members] += apart @ (weight * (exposure[members] @ apart))
        return np.array([means @ outer, own + means**2 @ outer, shared + means @ (outer * (exposure @ means))])

    runs = given.node_slices(min(max(map(len, given.blocks)), 4096), 2**18)
    mean, square, product = given.by_view(runs, in_order(part, runs, "Contributions")).transpose(1, 0, 2)
    return np.maximum(square - mean**2, 0), product - mean * (mean @ exposure)[:, None]
