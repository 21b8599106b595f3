"""The market model drawn from its definition in docs/method.md, in plain NumPy. It shares no code with the product."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import brentq
from two_issuers import GRADES, LONG_RUN, MATRIX


def bond_losses(frame, scenarios=200_000, **inputs):
    """[scenario, bond]: the loss per unit over one year, under the model that `two_issuers.model(**inputs)` gives."""
    given = ({"correlation": 0.3, "spread_volatility": 0.35, "spread_correlation": 0.5} | inputs).get
    draw = np.random.default_rng(7)
    issuer, names = pd.factorize(frame["issuer"])
    grade = frame["rating"].map(GRADES.index).to_numpy()
    spread, duration, recovery = frame[["spread", "duration", "recovery"]].to_numpy(float).T

    def by_issuer():
        return draw.standard_normal((scenarios, len(names)))[:, issuer]

    market = draw.standard_normal((scenarios, 1))
    across = given("correlation")
    within = given("sector_correlation", across)
    latent = across**0.5 * market + (1 - within) ** 0.5 * by_issuer()
    if within > across:
        sector, sectors = pd.factorize(frame["sector"])
        latent += (within - across) ** 0.5 * draw.standard_normal((scenarios, len(sectors)))[:, sector]
    quantile = stats.norm.ppf
    if dof := given("t_dof"):
        latent /= np.sqrt(draw.chisquare(dof, (scenarios, 1)) / dof)
        quantile = stats.t(dof).ppf
    thresholds = quantile(np.cumsum(MATRIX[grade, :0:-1], axis=1))  # above default, BB and BBB
    state = (latent[..., None] > thresholds).sum(2)

    link = given("spread_correlation")
    shock = (1 - link**2) ** 0.5 * draw.standard_normal((scenarios, 1)) - link * market
    if dof := given("spread_dof"):
        skew = given("spread_skew", 0)
        law = stats.jf_skew_t(dof * (1 + skew) / 2, dof * (1 - skew) / 2)
        shock = (law.ppf(stats.norm.cdf(shock)) - law.mean()) / law.std()
    common = given("spread_volatility")
    beta = np.where(grade < 2, (6.5 / np.clip(duration, 2, 13)) ** given("maturity_elasticity", 0), 1)
    flat = given("flat_curve_spread", 0.0341)
    value = frame["market_value"].to_numpy(float)
    at_index_duration = flat * (spread / flat) ** (1 / beta)
    of_issuer = (np.bincount(issuer, value * at_index_duration) / np.bincount(issuer, value))[issuer]
    width = np.clip(of_issuer, 0.02, 0.1) / 0.04
    own = given("issuer_spread_volatility", 0) * width ** given("issuer_spread_elasticity", 0)
    log_move = given("spread_drift", 0) + common * shock - common**2 / 2 + own * by_issuer() - own**2 / 2
    left = duration if given("constant_duration") else np.maximum(duration - 1, 0)

    def marked(log_move):
        return np.minimum(1 - recovery, 1 - np.exp(-left * spread * (np.exp(beta * log_move) - 1)))

    def expected_loss(drift, own, bonds):
        volatility = np.sqrt(own**2 + common**2 + given("sector_spread_volatility", 0) ** 2)
        normal = np.linspace(-6, 6, 601)[:, None]
        losses = marked(drift + volatility * normal - volatility**2 / 2)
        return (stats.norm.pdf(normal) * losses * value)[:, bonds].sum()

    if given("issuer_spread_elasticity"):
        for number in range(len(names)):
            bonds = issuer == number
            wanted = expected_loss(0, given("issuer_spread_volatility"), bonds)
            log_move[:, bonds] += brentq(lambda x, b=bonds, w=wanted: expected_loss(x, own, b) - w, -1, 1)
    if of_sectors := given("sector_spread_volatility"):
        sector, sectors = pd.factorize(frame["sector"])
        log_move += of_sectors * draw.standard_normal((scenarios, len(sectors)))[:, sector] - of_sectors**2 / 2
    if reversion := given("spread_reversion"):
        today = frame["rating"].map(given("market_spreads")).to_numpy()
        log_move += reversion * np.log(LONG_RUN[grade] / today)
    new_grade = np.minimum(len(GRADES) - state, len(GRADES) - 1)
    losses = marked(log_move + np.log(LONG_RUN[new_grade] / LONG_RUN[grade]))

    defaults = state == 0
    recovered = np.broadcast_to(recovery, losses.shape)[defaults]
    if sd := given("recovery_sd"):
        follows = given("recovery_correlation", 0)
        score = (follows * market + (1 - follows**2) ** 0.5 * by_issuer())[defaults]
        size = recovered * (1 - recovered) / sd**2 - 1
        recovered = stats.beta.ppf(stats.norm.cdf(score), recovered * size, (1 - recovered) * size)
    losses[defaults] = 1 - recovered
    return losses


def tail(losses, level):
    """The scenarios beyond the VaR."""
    return np.argsort(losses)[round(level * len(losses)) :]


def ladders(issuers=4, seed=0):
    """Issuers with a short, tight bond and a long, wide one. The last has only one, and the first a junior third."""
    draw = np.random.default_rng(seed)
    rows = []
    for number in range(issuers):
        grade = 1 + number % 2
        common = {"issuer": f"Issuer {number}", "rating": GRADES[grade], "sector": f"Sector {number % 3}"}
        bonds = [(0.5, 1.8, 0.4), (1.5, 14.0, 0.4), (2.0, 6.0, 0.3)][
            : 1 if number == issuers - 1 else 2 + (number == 0)
        ]
        for place, (times, duration, recovery) in enumerate(bonds):
            value = round(1e6 * draw.lognormal(0, 0.4))
            spread = round(LONG_RUN[grade] * times * draw.lognormal(0, 0.1), 5)
            bond = {"name": f"Issuer {number} note {place}", "market_value": value, "face": value}
            rows.append(common | bond | {"spread": spread, "duration": duration, "recovery": recovery})
    return pd.DataFrame(rows)
