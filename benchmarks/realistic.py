"""The model that people should decide on: sectors, a t copula, downgrades and spread moves. Both sides are here."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from measure import Work, call, command, table
from scipy.special import stdtrit

import creditfolio as cf
from creditfolio.numerics.arrays import Array
from creditfolio.ratings import SP_TRANSITIONS

AVERSION, RATE, CAP, TOLERANCE, SCENARIOS = 10.0, 0.03, 0.02, 0.003, 200_000
MARKET, SECTOR, DOF, VOLATILITY, LINK = 0.2, 0.35, 8, 0.45, 0.7
GRADES = list(SP_TRANSITIONS)
_POINTS = [60, 65, 70, 75, 85, 95, 110, 135, 160, 200, 260, 310, 370, 440, 520, 640, 1200]
SPREADS = {grade: points / 1e4 for grade, points in zip(GRADES, _POINTS, strict=True)}
MARKED = {"migration": "sp", "rating_spreads": SPREADS, "spread_volatility": VOLATILITY, "spread_correlation": LINK}
EVERY_INPUT = {
    "spread_drift": 0.02, "spread_reversion": 0.2, "spread_dof": 5, "issuer_spread_volatility": 0.25,
    "constant_duration": True, "market_pd_weight": 0.3, "recovery_sd": 0.2, "recovery_correlation": 0.4,
}  # fmt: skip
CVXPY_ISSUERS = (200, 400)
_BATCH_DRAWS = 2**16  # stays in the processor's cache, which is NumPy's fastest


def fund(count: int, grades: slice = slice(9, 15)) -> pd.DataFrame:
    """BBB- to B unless told otherwise, in 11 sectors."""
    draw = np.random.default_rng(count)
    rating = draw.choice(GRADES[grades], count)
    return pd.DataFrame(
        {
            "issuer": [f"Issuer {number}" for number in range(count)],
            "market_value": 1e6 * draw.lognormal(0, 0.6, count),
            "rating": rating,
            "recovery": 0.4,
            "spread": np.array([SPREADS[each] for each in rating]) * draw.lognormal(0, 0.2, count),
            "duration": draw.uniform(2, 7, count),
            "sector": [f"Sector {number}" for number in draw.integers(11, size=count)],
        }
    )


def question(
    frame: pd.DataFrame, every_input: bool = False, **more: Any
) -> tuple[cf.Portfolio, cf.DefaultModel, cf.Investor]:
    inputs: dict[str, Any] = {"correlation": MARKET, "sector_correlation": SECTOR, "t_dof": DOF, "tolerance": TOLERANCE}
    model = cf.DefaultModel(**inputs | MARKED | (EVERY_INPUT if every_input else {}) | more)
    return cf.Portfolio.from_frame(frame), model, cf.Investor(AVERSION, RATE, equity=0.15 if every_input else None)


def allocation(frame: pd.DataFrame, every_input: bool = False, tolerance: float = TOLERANCE) -> Work:
    asked = question(frame, every_input, tolerance=tolerance)
    return lambda: ((found := cf.allocate(*asked)).allocation, found.standard_errors["allocation"])


def risk(frame: pd.DataFrame, every_input: bool = False) -> Work:
    portfolio, model, _ = question(frame, every_input)

    def work() -> tuple[float, float]:
        found = cf.risk(portfolio, model)
        return found.contributions["expected_shortfall"].sum(), found.standard_errors["expected_shortfall"][0.999]

    return work


def weights(frame: pd.DataFrame, every_input: bool = False) -> Work:
    asked = question(frame, every_input)
    return lambda: cf.optimize(*asked, [cf.MaxWeight(CAP)]).weights.to_numpy()


def simulation(frame: pd.DataFrame, scenarios: int, every_input: bool = False) -> Work:
    portfolio, model, _ = question(frame, every_input)
    return lambda: cf.simulate(portfolio, model, scenarios=scenarios, seed=1)


def issuer_losses(frame: pd.DataFrame, scenarios: int, seed: int = 1) -> Iterator[Array]:
    """[scenario, issuer] in batches: the model's definition in plain NumPy, with its fastest generator."""
    generator, count = np.random.Generator(np.random.SFC64(seed)), len(frame)
    grade, sector = frame["rating"].map(GRADES.index).to_numpy(), pd.factorize(frame["sector"])[0]
    levels = stdtrit(DOF, np.cumsum(np.array(list(SP_TRANSITIONS.values()))[:, :0:-1], 1).clip(0, 1 - 1e-16))[
        grade
    ].T.copy()
    by_state = np.array([SPREADS[GRADES[-1]], *reversed(SPREADS.values())])  # default, then the worst grade first
    exposed = (frame["spread"] * (frame["duration"] - 1)).to_numpy()
    today, lgd, batch = (
        frame["rating"].map(SPREADS).to_numpy(),
        1 - frame["recovery"].to_numpy(),
        max(_BATCH_DRAWS // count, 1),
    )
    for start in range(0, scenarios, batch):
        size = min(batch, scenarios - start)
        market, other = generator.standard_normal((2, size, 1))
        common = MARKET**0.5 * market + (SECTOR - MARKET) ** 0.5 * generator.standard_normal((size, sector.max() + 1))
        latent = common[:, sector] + (1 - SECTOR) ** 0.5 * generator.standard_normal((size, count))
        latent /= np.sqrt(generator.chisquare(DOF, (size, 1)) / DOF)
        state = np.zeros(latent.shape, np.int8)
        for level in levels:
            state += latent > level
        shock = np.exp(VOLATILITY * ((1 - LINK**2) ** 0.5 * other - LINK * market) - VOLATILITY**2 / 2)
        marked = np.minimum(1 - np.exp(-exposed * (by_state[state] / today * shock - 1)), lgd)
        yield np.where(state == 0, lgd, marked)


def numpy_allocation(frame: pd.DataFrame, scenarios: int) -> Work:
    """The baseline. Its answer is the allocation, that figure's standard error, and the losses."""
    from scipy.optimize import brentq

    weight = (frame["market_value"] / frame["market_value"].sum()).to_numpy()

    def work() -> tuple[float, float, Array]:
        losses = np.concatenate([each @ weight for each in issuer_losses(frame, scenarios)])
        excess = weight @ frame["spread"].to_numpy() - losses
        best = brentq(lambda share: excess @ (1 + RATE + share * excess) ** -AVERSION, 0, 1.5)
        wealth = 1 + RATE + best * excess
        slope = AVERSION * np.mean(excess**2 * wealth ** (-AVERSION - 1))
        return best, float(np.std(excess * wealth**-AVERSION) / slope / scenarios**0.5), losses

    return work


def cvxpy_weights(frame: pd.DataFrame, scenarios: int) -> Work:
    import cvxpy as cp

    def work() -> Array:
        excess = frame["spread"].to_numpy() - np.concatenate(list(issuer_losses(frame, scenarios)))
        chosen = cp.Variable(len(frame), nonneg=True)
        cost = cp.sum(cp.power(1 + RATE + excess @ chosen, 1 - AVERSION)) / scenarios
        cp.Problem(cp.Minimize(cost), [cp.sum(chosen) <= 1, chosen <= CAP]).solve(solver=cp.CLARABEL)
        return np.clip(chosen.value, 0, CAP)

    return work


def worth(frame: pd.DataFrame, choices: list[Array], scenarios: int) -> Array:
    """The certainty equivalent of each choice of weights, on the same fresh scenarios: the judge of both sides."""
    held, spread = np.array(choices).T, frame["spread"].to_numpy()
    batches = issuer_losses(frame, scenarios, seed=2)
    utility = sum(((1 + RATE + (spread - each) @ held) ** (1 - AVERSION)).sum(0) for each in batches)
    return (utility / scenarios) ** (1 / (1 - AVERSION)) - 1


def realistic_model(folder: Path) -> None:
    frame = fund(1000)
    baseline = call(numpy_allocation, frame, SCENARIOS)
    tail = np.sort(baseline.answer[2].reshape(20, -1))[:, -SCENARIOS // 20_000 :].mean(1)  # by batch, at 99.9%
    works = {"allocate": (allocation,), "risk": (risk,), "optimize": (weights,), "simulate": (simulation, SCENARIOS)}
    rows, ours = [], {}
    for name, (work, *more) in works.items():
        ours[name], every = (call(work, frame, *more, every_input, repeats=15) for every_input in (False, True))
        faster, dearer = baseline.seconds / ours[name].seconds, every.seconds / ours[name].seconds
        rows.append((f"`cf.{name}`", ours[name], f"{faster:.1f}x", every, f"{dearer:.1f}x"))
    table(f"The realistic model; NumPy takes {baseline}", ("work", "cost", "faster", "every input", "dearer"), rows)
    loose = call(allocation, frame, False, 2 * baseline.answer[1] / baseline.answer[0], repeats=15)
    print(
        f"\nStandard errors of the allocation: {ours['allocate'].answer[1]:.5f}, and NumPy's {baseline.answer[1]:.5f}. "
        f"Of the 99.9% shortfall: {ours['risk'].answer[1]:.5f}, and {tail.std(ddof=1) / len(tail) ** 0.5:.5f}. "
        f"Asked for NumPy's accuracy, the allocation takes {loose}, {baseline.seconds / loose.seconds:.0f}x faster, "
        f"with a standard error of {loose.answer[1]:.5f}."
    )


def against_cvxpy(folder: Path) -> None:
    """CVXPY gets 10,000 scenarios."""
    rows = []
    for count in CVXPY_ISSUERS:
        frame = fund(count)
        ours, rival = call(weights, frame), call(cvxpy_weights, frame, 10_000, repeats=1)
        mine, theirs = worth(frame, [ours.answer, rival.answer], 5 * SCENARIOS)
        rows.append((count, ours, f"{mine:.4%}", rival, f"{theirs:.4%}", f"{rival.seconds / ours.seconds:.0f}x"))
    table("The realistic model against CVXPY", ("issuers", "cost", "worth", "CVXPY", "worth", "faster"), rows)


def realistic_scaling(folder: Path) -> None:
    rows = []
    for name, work in {"allocate": allocation, "risk": risk, "optimize": weights}.items():
        small, large = (call(work, fund(count), repeats=4) for count in (1000, 10_000))
        rows.append((f"`cf.{name}`", small, large, f"{large.seconds / small.seconds:.1f}x"))
    table("The realistic model by size", ("work", "1,000 issuers", "10,000", "ratio"), rows)
    fund(3000).to_csv(path := folder / "fund.csv", index=False)
    flags = "--migration", "sp", "--spread-volatility", "35%", "--tolerance", TOLERANCE
    page = command("report", path, *flags, "--output", folder / "fund.html", repeats=2)
    fund(200).to_csv(path, index=False)
    passage = command("allocate", path, "--default-model", "first-passage", "--tolerance", 0.01, repeats=2)
    rows = [("`report`, 3,000 issuers, downgrades and spread moves", page), ("first passage, 200 issuers", passage)]
    table("Whole commands", ("work", "cost"), rows)
