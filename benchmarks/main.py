"""Every benchmark, as Markdown tables. Name some of them to run only those."""

import json
import os
import platform
import sys
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import ours
import pandas as pd
import peers
import portfolios
from desk import against_an_index
from error_coverage import coverage
from large_fund import whole_commands
from measure import Measured, call, command, python, table
from realistic import against_cvxpy, realistic_model, realistic_scaling
from realistic import fund as made_up_fund
from small_books import small_books

CAP = 0.02
BOTH_RISKS = ("--migration", "sp", "--spread-volatility", "35%")
PRESET = ("--preset", "market")
Row = tuple[str, Measured, str, Measured, str, str]


def _saved(frame: pd.DataFrame, folder: Path) -> Path:
    frame.to_csv(path := folder / f"holdings_{len(frame)}.csv", index=False)
    return path


def _optimize() -> Row:
    frame = portfolios.distinct(1000)
    mine, theirs = call(ours.weights, frame, CAP, repeats=10), call(peers.cvxpy_weights, frame, 50_000, CAP, repeats=1)
    worth = [f"worth {peers.true_certainty_equivalent(frame, side.answer):.4%}" for side in (mine, theirs)]
    return "`optimize`, 1,000 issuers", mine, "CVXPY with Clarabel, 50,000 scenarios", theirs, worth[0], worth[1]


def _allocate() -> Row:
    from scipy.optimize import minimize_scalar

    frame = portfolios.distinct(1000)
    mine, theirs = call(ours.allocation, frame, repeats=50), call(peers.numpy_allocation, frame, 200_000)
    weights = (frame["market_value"] / frame["market_value"].sum()).to_numpy()
    best = minimize_scalar(lambda share: -peers.true_certainty_equivalent(frame, share * weights), (0.5, 0.75, 1)).x
    errors = [f"off by {abs(side.answer - best):.0e}" for side in (mine, theirs)]
    return "`allocate`, 1,000 issuers", mine, "NumPy, 200,000 scenarios", theirs, errors[0], errors[1]


def _distribution() -> Row:
    frame = portfolios.whole_units(1000)
    truth, mine = peers.true_cdf(frame), call(ours.cdf, frame, repeats=50)
    errors = {steps: np.abs(peers.financepy_cdf(frame, steps)() - truth).max() for steps in range(50, 121, 5)}
    steps = next(steps for steps, error in errors.items() if error <= max(2e-6, 1.01 * min(errors.values())))
    theirs = call(peers.financepy_cdf, frame, steps)
    off = [f"CDF off by {np.abs(side.answer - truth).max():.1e}" for side in (mine, theirs)]
    return "loss distribution, 1,000 issuers", mine, f"FinancePy, {steps} steps", theirs, off[0], off[1]


def _simulation() -> Row:
    frame = portfolios.rated(10_000)
    mine, theirs = (
        call(ours.simulation, frame, 100_000, repeats=10),
        call(peers.numpy_simulation, frame, 100_000, repeats=1),
    )
    mean = np.average(frame["pd"] * (1 - frame["recovery"]), weights=frame["market_value"])
    scores = [abs(side.answer.mean() - mean) / side.answer.std() * 100_000**0.5 for side in (mine, theirs)]
    off = [f"mean off by {score:.1f} standard errors" for score in scores]
    return "simulation, 10,000 rated issuers", mine, "NumPy, the same 100,000 scenarios", theirs, off[0], off[1]


def against_peers(folder: Path) -> None:
    rows = [
        (work, mine, accuracy, peer, theirs, their_accuracy, f"{theirs.seconds / mine.seconds:,.0f}x")
        for work, mine, peer, theirs, accuracy, their_accuracy in (
            _optimize(),
            _allocate(),
            _distribution(),
            _simulation(),
        )
    ]
    table("Against the peers", ("work", "creditfolio", "accuracy", "peer", "its cost", "its accuracy", "faster"), rows)


def overheads(folder: Path) -> None:
    whole = command("allocate", _saved(portfolios.priced_bonds(200), folder), "--risk-free", "4%", repeats=15)
    imports = python("-c", "import pandas, scipy.optimize", repeats=15)
    frame = portfolios.distinct(1000)
    sweep, single = call(ours.sweep, frame, repeats=10), call(ours.allocation, frame, repeats=50)
    rows = [
        (work, mine, other, theirs, f"{mine.seconds / theirs.seconds:.2f}x")
        for work, mine, other, theirs in (
            ("whole `allocate` command, 200 bonds", whole, "`import pandas, scipy.optimize`", imports),
            (f"sweep of {sweep.answer:,} points, 1,000 issuers", sweep, "one `allocate` call", single),
        )
    ]
    table("Overheads", ("work", "cost", "against", "its cost", "ratio"), rows)


def scaling(folder: Path) -> None:
    frames = [portfolios.distinct(count) for count in (1_000, 10_000, 100_000)]
    paths = [_saved(frame, folder) for frame in frames]
    found = {
        f"`cf.{name}`": [call(work, frame, *more, repeats=4 + 10_000 // len(frame)) for frame in frames]
        for name, work, more in (
            ("allocate", ours.allocation, ()),
            ("risk", ours.risk, ()),
            ("optimize", ours.weights, (CAP,)),
        )
    }
    for name, *flags in (
        ("inspect",),
        ("allocate",),
        ("premium", "--allocation", "50%"),
        ("risk",),
        ("optimize", "--max-weight", CAP),
        ("sweep", "--vary", "risk-aversion=2:10:9"),
        ("report", "--max-weight", CAP, "--output", folder / "report.html"),
    ):
        found[f"`creditfolio {name}`"] = [
            command(name, path, *flags, repeats=2 if path == paths[0] else 1) for path in paths
        ]
    rows = [
        (work, small, middle, large, f"{middle.seconds / small.seconds:.1f}x, {large.seconds / middle.seconds:.1f}x")
        for work, (small, middle, large) in found.items()
    ]
    table("Scaling", ("work", "1,000 issuers", "10,000", "100,000", "each step"), rows)


def richer_models(folder: Path) -> None:
    """A fund's file may be named in BENCHMARK_FUND, to be read over a flat 0.13%."""
    real = os.environ.get("BENCHMARK_FUND")
    name = Path(real).name if real else "200 bonds"
    fund = (
        (real, "--risk-free", "0.13%") if real else (_saved(portfolios.priced_bonds(200), folder), "--risk-free", "4%")
    )
    sectors = _saved(portfolios.distinct(3000), folder), "--correlation", "0.2", "--sector-correlation", "0.35"
    frame, noise = portfolios.distinct(2000), np.random.default_rng(4).uniform(-0.03, 0.03, (2000, 2000))
    matrix = np.where(np.eye(2000), 1, 0.25 + noise + noise.T).round(3)
    pd.DataFrame(matrix, frame["issuer"], frame["issuer"]).to_csv(folder / "matrix.csv")
    full = _saved(frame, folder), "--correlation-matrix", folder / "matrix.csv", "--repair"
    cases = {
        "`risk`, 3,000 issuers in 20 sectors, with contributions": ("risk", *sectors),
        f"`allocate`, {name}, downgrades and spread moves": ("allocate", *fund, *BOTH_RISKS),
        "`risk`, the same": ("risk", *fund, *BOTH_RISKS),
        "`optimize`, the same": ("optimize", *fund, *BOTH_RISKS, "--max-weight", CAP),
        "`allocate`, the same with a t copula": ("allocate", *fund, *BOTH_RISKS, "--t-dof", 5),
        "`allocate`, the same under the preset": ("allocate", *fund, *PRESET),
        "`allocate`, a 2,000-issuer matrix, Rebonato-Jaeckel repair": ("allocate", *full, "rebonato-jaeckel"),
        "`allocate`, a 2,000-issuer matrix, Higham repair": ("allocate", *full, "higham"),
    }
    rows = []
    for work, words in cases.items():
        found = command(*words, "--json", repeats=1 if full[2] in words else 2)
        error = json.loads(found.answer)["numerical_error"]
        rows.append((work, found, "sampled" if error is None else f"{error:.0e}"))
    table("Richer models, whole commands", ("work", "cost", "estimated error"), rows)


def first_run(folder: Path) -> None:
    plain, rated, rows = _saved(portfolios.distinct(200), folder), _saved(made_up_fund(201), folder), []
    for words in (("allocate", plain), ("risk", plain), ("allocate", rated, *PRESET), ("risk", rated, *PRESET)):
        name = " ".join((words[0], *words[2:]))
        cache = {"NUMBA_CACHE_DIR": str(folder / f"cache for {name}")}
        rows.append((f"`{name}`", *(command(*words, repeats=1, environment=cache) for _ in range(2))))
    table("The first run, which compiles", ("command, 200 issuers", "first", "later"), rows)


def exactness(folder: Path) -> None:
    rows = []
    cases = {
        "1,000 issuers": (portfolios.distinct(1000), CAP),
        "50 issuers": (portfolios.distinct(50), 1),
        "50 issuers, severe": (portfolios.severe(50), 1),
        "10 issuers": (portfolios.distinct(10), 1),
        "10 issuers, severe": (portfolios.severe(10), 1),
    }
    for name, (frame, cap) in cases.items():
        best = peers.true_certainty_equivalent(frame, ours.weights(frame, cap)())
        others = [peers.mean_variance_weights(frame, cap)]
        others += [peers.cvxpy_weights(frame, scenarios, cap)() for scenarios in (5_000, 50_000)]
        lost = [f"{(best - peers.true_certainty_equivalent(frame, each)) * 1e4:.2f} bp" for each in others]
        rows.append((name, f"{(best - portfolios.RISK_FREE) * 1e4:.1f} bp", *lost))
    header = (
        "portfolio",
        "gain over cash",
        "mean-variance gives up",
        "5,000 scenarios",
        "50,000 scenarios",
    )
    table("What exactness buys", header, rows)


def accuracy(folder: Path) -> None:
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    from enumeration import compare_hard_case

    cases, rows = [compare_hard_case(seed) for seed in range(500)], []
    for name in cases[0]:
        error, tolerance, warned = np.array([case[name] for case in cases]).T
        missed = error > tolerance
        rows.append(
            (name, f"{tolerance[0]:.0e}", f"{error.max():.0e}", (missed * warned).sum(), (missed > warned).sum())
        )
    header = ("figure", "tolerance", "worst error", "missed, and said so", "missed in silence")
    table(f"Against enumeration, {len(cases)} hard inputs", header, [(*row[:3], *map(int, row[3:])) for row in rows])


BENCHMARKS: dict[str, Callable[[Path], None]] = {
    each.__name__: each
    for each in (
        whole_commands,
        small_books,
        realistic_model,
        realistic_scaling,
        against_cvxpy,
        coverage,
        against_peers,
        overheads,
        scaling,
        richer_models,
        first_run,
        exactness,
        accuracy,
        against_an_index,
    )
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"No benchmark is called {', '.join(sorted(unknown))}. Choose from {', '.join(BENCHMARKS)}.")
    about = Path("/proc/cpuinfo").read_text(encoding="utf-8")
    processor = about.partition("model name")[2].partition("\n")[0].strip("\t: ")
    print(f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}, NumPy {np.__version__}")
    with TemporaryDirectory() as scratch:
        for chosen in sys.argv[1:] or BENCHMARKS:
            BENCHMARKS[chosen](Path(scratch))
