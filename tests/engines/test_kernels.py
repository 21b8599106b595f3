"""The compiled engines, which the preset uses: against tables of outcomes, a plain simulation and plain Python."""

import importlib
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import every_kernel
import numpy as np
import pytest
from every_kernel import BONDS, FRAME, MARKET, expectations, sampled_nodes
from plain_simulation import bond_losses, tail
from pytest import approx
from scipy.optimize import brentq
from two_issuers import model

import creditfolio as cf
from creditfolio.engines.laws.compiled import CompiledLaws
from creditfolio.engines.laws.listed import ListedLaws
from creditfolio.holdings.example import example_csv
from creditfolio.models.bonds.ladders import Ladders
from creditfolio.portfolio import book_of

WEIGHT = (FRAME["market_value"] / FRAME["market_value"].sum()).to_numpy()
MANY_FACTORS = {"sector_correlation": 0.45, "t_dof": 8}


def test_every_kernel_runs_as_plain_python_to_the_same_answers():
    plain = subprocess.check_output(
        [sys.executable, every_kernel.__file__], env=os.environ | {"NUMBA_DISABLE_JIT": "1"}
    )
    for name, values in every_kernel.figures().items():
        assert json.loads(plain)[name] == approx(values, rel=1e-4, abs=1e-6), name
    package = Path(cf.__file__).parent
    for path in package.rglob("*.py"):
        source = path.read_text(encoding="utf-8")
        for name in re.findall(r"^@kernel\ndef (\w+)", source, re.M):
            if name in ("_forward", "_backward"):  # called only by `attribute`, and cached as part of it
                continue
            module = importlib.import_module(".".join(path.relative_to(package.parent).with_suffix("").parts))
            assert getattr(module, name).signatures, f"{name} is not run by tests/every_kernel.py"


@pytest.mark.parametrize("by_bond", [False, True])
def test_the_kernel_gives_the_expectations_of_a_table_of_outcomes(by_bond):
    book = book_of(BONDS).by_bond() if by_bond else book_of(BONDS)
    given = sampled_nodes(book, 1024, **MANY_FACTORS)
    rows, nodes = np.arange(len(book.names)), slice(0, 64)
    exposure = np.linspace(0.05, 0.3, len(rows))
    listed = expectations(ListedLaws.at(given, 0, rows, nodes), exposure)
    for name, found in expectations(CompiledLaws.at(given, rows, nodes, np.float64), exposure).items():
        assert found == approx(listed[name], rel=2e-3, abs=1e-6), name


@pytest.mark.parametrize("by_bond", [False, True])
def test_whole_arrays_give_what_the_kernel_does(by_bond, monkeypatch):
    monkeypatch.setattr(Ladders, "are_long", False)
    book = book_of(BONDS).by_bond() if by_bond else book_of(BONDS)
    given = sampled_nodes(book, 1024, **MANY_FACTORS)
    rows, nodes = np.arange(len(book.names)), slice(0, 64)
    exposure = np.linspace(0.05, 0.3, len(rows))
    compiled = expectations(CompiledLaws.at(given, rows, nodes, np.float64), exposure)
    given.spares_kernels = True
    for name, found in expectations(CompiledLaws.at(given, rows, nodes, np.float64), exposure).items():
        assert found == approx(compiled[name], rel=1e-5, abs=1e-6), name  # the kernel's normal law is a polynomial


def test_one_allocation_of_a_small_book_loads_no_compiler(tmp_path):
    (path := tmp_path / "holdings.csv").write_text(example_csv(), encoding="utf-8")
    words = [sys.executable, "-X", "importtime", "-m", "creditfolio", "allocate", path, "--preset", "market"]
    done = subprocess.run(words, check=True, capture_output=True, encoding="utf-8")
    assert "could be from" in done.stdout and "pandas" in done.stderr and "llvmlite" not in done.stderr


@pytest.fixture(scope="module")
def simulated():
    """[scenario, bond]"""
    return bond_losses(FRAME, 400_000, **MARKET, **MANY_FACTORS)


def test_the_tail_from_scenarios_is_that_of_a_plain_simulation(simulated):
    found = cf.risk(BONDS, model(**MARKET, **MANY_FACTORS, tolerance=0.005), levels=0.99)
    assert "scenarios" in found.method
    total = simulated @ WEIGHT
    worst = tail(total, 0.99)
    assert found.volatility == approx(total.std(), rel=0.015)
    assert found.var[0.99] == approx(total[worst].min(), rel=0.02)
    assert found.expected_shortfall[0.99] == approx(total[worst].mean(), rel=0.02)
    by_issuer = np.bincount(FRAME["issuer"].factorize()[0], simulated[worst].mean(0) * WEIGHT)
    assert found.contributions.sort_index()["expected_shortfall"].to_numpy() == approx(by_issuer, abs=0.005)


def test_the_sampled_allocation_is_that_of_a_plain_simulation(simulated):
    found = cf.allocate(BONDS, model(**MARKET, **MANY_FACTORS, tolerance=0.005), cf.Investor(8, 0.03))
    assert "Sobol" in found.method
    losses = simulated @ WEIGHT
    assert found.expected_loss == approx(losses.mean(), abs=4 * losses.std() / len(losses) ** 0.5)
    gains = found.premium + losses.mean() - losses  # the simulation's error in the mean would swamp the rest
    best = brentq(lambda share: np.mean(gains * (1.03 + share * gains) ** -8), 0, 1)
    assert found.allocation == approx(best, rel=0.03)
