"""What users' programs may rely on. A line of public_surface.txt may be added, but never changed or removed."""

import inspect
from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import pytest
import typer.main
from enumeration import portfolio_of
from samples import holdings

import creditfolio as cf
from creditfolio.analysis.result import Result
from creditfolio.cli import build_app
from creditfolio.history.example import made_up_history


def arguments(name, function):
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for position, each in enumerate(parameters):
        yield f"{name}({each.name})" + f" at {position}" * (each.kind == each.POSITIONAL_OR_KEYWORD)


def python_names():
    for name in cf.__all__:
        yield f"cf.{name}"
        value = getattr(cf, name)
        if not inspect.isclass(value):
            yield from arguments(f"cf.{name}", value)
            continue
        if not issubclass(
            value, Result | Exception | cf.Portfolio | cf.Report | cf.Settings
        ):  # users do not construct those
            yield from arguments(f"cf.{name}", value)
        for member in dir(value):
            if not member.startswith("_") and not hasattr(Exception, member):
                yield f"cf.{name}.{member}"
                if inspect.isroutine(method := getattr(value, member)):
                    yield from arguments(f"cf.{name}.{member}", method)


def flags():
    for name, command in typer.main.get_command(build_app()).commands.items():
        yield from (f"{name} {flag}" for each in command.params for flag in each.opts if flag.startswith("--"))


def keys(place, value):
    """Keys that are words, at any depth. Issuers and levels are data."""
    if isinstance(value, Result):
        value = {key: getattr(value, key) for key in value.to_dict()}
    if isinstance(value, pd.DataFrame):
        yield from (f"{place}/*/{column}" for column in value)
    elif isinstance(value, tuple) and value:
        yield from keys(f"{place}/*", value[0])
    elif isinstance(value, Mapping):
        for key, each in value.items():
            if isinstance(key, str) and not place.endswith(("undefined", "columns", "inputs", "market_spreads")):
                yield f"{place}/{key}"
                yield from () if isinstance(each, Result) else keys(f"{place}/{key}", each)


def json_keys():
    frame = holdings(4)
    bonds, model = portfolio_of(frame.assign(face=frame["market_value"])), cf.DefaultModel(migration="sp")
    report = cf.report(bonds, model, limits=[cf.MaxWeight(0.01)])
    history = made_up_history(8)
    results = {
        "allocate": cf.allocate(bonds, cf.DefaultModel(migration="sp", spread_volatility=0.35)),
        "premium": cf.required_premium(bonds, model, allocation=0.5),
        "risk": report.risk,
        "optimize": report.optimization,
        "inspect": report.input,
        "report": {key: getattr(report, key) for key in report.to_dict()},
        "sweep": {"rows": cf.sweep(bonds)},
        "paper": cf.paper_tables(),
        "loss_distribution": cf.loss_distribution(bonds),
        "joint_default_probability": cf.joint_default_probability(bonds),
        "fit": cf.fit(**{name: history[f"{name}.csv"] for name in ("defaults", "spreads")}),
        "backtest": cf.backtest(bonds, history=history["index.csv"], every=36),
        "portfolio": {"issuers": bonds.issuers, "bonds": bonds.bonds},
    }
    for name, result in results.items():
        yield from keys(name, result)


def surface():
    return {*python_names(), *flags(), *json_keys()}


@pytest.mark.slow
def test_the_public_surface_is_the_pinned_one():
    pinned, found = (
        set(Path(__file__).with_name("public_surface.txt").read_text(encoding="utf-8").splitlines()),
        surface(),
    )
    assert sorted(pinned - found) == [], "users rely on these"
    new = "\n".join(sorted(found - pinned))
    assert not new, f"pin these, if they are meant to be supported for good:\n{new}"
