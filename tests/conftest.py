import shutil
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

import creditfolio as cf
from creditfolio.wording import speaking

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=30, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def messages_as_written():
    """With flags. tests/test_wording.py has what the other readers get."""
    with speaking("terminal"):
        yield


@pytest.fixture
def real_data():
    """The folder of real public files, which is not part of the project."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real public files are not beside this checkout")
    return folder


HOSTILE = [
    "</script><script>window.hit=1</script>",
    "<b>x</b> & $y$",
    "[bold]Steel",
    "=1+1",
    "<img src=x onerror=hit=1>",
    "<r>%{x}&lt;</r>",
]


@pytest.fixture(scope="session")
def frame():
    return pd.DataFrame(
        {
            "issuer": ["Alder", "Birch", "Cedar", "Damson", "Elm", "Fir"],
            "market_value": [3e6, 2e6, 2e6, 1e6, 1e6, 1e6],
            "pd": [0.01, 0.02, 0.015, 0.04, 0.03, 0.02],
            "recovery": [0.4, 0.3, 0.5, 0.4, 0.2, 0.4],
            "spread": [0.014, 0.03, 0.012, 0.045, 0.04, 0.025],
            "rating": ["BB", "B+", "BB-", "B", "B", "B+"],
            "sector": ["Energy", "Energy", "Retail", "Retail", "Media", "Media"],
            "duration": [3.0, 4, 5, 3, 4, 5],
        }
    )


@pytest.fixture(scope="session")
def portfolio(frame):
    return cf.Portfolio.from_frame(frame)


@pytest.fixture(scope="session")
def report(portfolio):
    """Under the Basel correlations, which differ by issuer, and with half of wealth held today."""
    return cf.report(portfolio, limits=[cf.MaxWeight(0.25)], allocation=0.5)


@pytest.fixture(scope="session")
def hostile_names():
    return HOSTILE


@pytest.fixture(scope="session")
def hostile_file(frame, tmp_path_factory):
    path = tmp_path_factory.mktemp("hostile") / "my holdings.csv"
    cash = {"issuer": "<i>US Dollar</i>", "market_value": 5e5, "sector": "Cash"}
    rows = frame.assign(issuer=HOSTILE, sector=["<i>Oil</i>"] * 3 + ["=2+2"] * 3)
    pd.concat([rows, pd.DataFrame([cash])]).to_csv(path, index=False)
    return path


@pytest.fixture(scope="session")
def hostile_report(hostile_file):
    return cf.report(cf.read_portfolio(hostile_file))


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    with api.sync_playwright() as driver:
        found = [shutil.which(name) for name in ("chromium", "chromium-browser", "google-chrome")]
        path = next((each for each in [*found, driver.chromium.executable_path] if each and Path(each).exists()), None)
        if path is None:
            pytest.skip("no Chromium was found: put one on PATH, or run 'playwright install chromium'")
        launched = driver.chromium.launch(executable_path=path)
        yield launched
        launched.close()


@pytest.fixture
def sampling(monkeypatch):
    """Call it to have every later question sampled, however small."""
    return lambda: monkeypatch.setattr("creditfolio.models.loss_model.LossModel.sampled", True)
