"""The app's own server, asked over HTTP as its page asks it."""

import http.client
import io
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import tomllib
from types import SimpleNamespace
from urllib.parse import quote, urlsplit

import pytest

from creditfolio.cli import main
from creditfolio.holdings.formats.grid import MOST_BYTES
from creditfolio.numerics.threads import progress
from creditfolio.settings.run import KEYS


def call(address, path="", body=None, headers=None):
    place = urlsplit(address)
    connection = http.client.HTTPConnection(place.hostname, place.port)
    connection.request(
        "GET" if body is None else "POST", path if path[:1] == "/" else place.path + path, body, headers or {}
    )
    with connection.getresponse() as response:
        content = response.read()
    connection.close()
    is_json = "json" in response.headers.get("content-type", "")
    return SimpleNamespace(
        status=response.status, headers=response.headers, body=json.loads(content) if is_json else content
    )


@pytest.fixture
def ask(server, three):
    def ask(part, files=(), **values):
        uploads = {"file": ("three.csv", three), **dict(files)}
        keys = {
            control: call(server.address, f"upload?name={quote(name)}", content).body["key"]
            for control, (name, content) in uploads.items()
        }
        return call(server.address, f"answer/{part}", json.dumps({"values": values, "files": keys}))

    return ask


def test_only_its_own_page_is_answered(server):
    place = urlsplit(server.address)
    assert place.hostname == "127.0.0.1"
    page = call(server.address, headers={"Origin": f"http://{place.netloc}"})
    assert (page.status, "default-src 'none'" in page.headers["Content-Security-Policy"]) == (200, True)
    for path in ("/", "/page.js", f"{place.path[:-2]}/", "/%C3%A9/"):
        assert call(server.address, path).status == 403
    for headers in ({"Host": f"other.invalid:{place.port}"}, {"Origin": "http://other.invalid"}, {"Origin": "null"}):
        assert call(server.address, headers=headers).status == 403
        assert call(server.address, "upload", b"x", headers).status == 403
    assert {call(server.address, name).status for name in ("server.py", "../app/page.html", "start")} == {404}


def test_no_path_is_read(server, ask, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("secret.csv", "1y=4%"):
        (tmp_path / name).write_text("maturity,yield\n1y,9%", encoding="utf-8")
    for name in (name for name, each in KEYS.items() if "table" in each.kind):
        for path in ("secret.csv", str(tmp_path / "secret.csv"), "-"):
            typed = ask("trades", **{name: path}).body
            assert ("opens no file by name" in typed["error"], typed["controls"][0]) == (True, name)
            filed = ask("trades", {"settings": ("mine.toml", f"{name} = '{path}'".encode())}).body
            assert ("is a path" in filed["error"], filed["controls"][0]) == (True, "settings")
    form = {"values": {"file": "secret.csv", "settings": "secret.csv"}, "files": {}}
    assert "no holdings" in call(server.address, "answer/reading", json.dumps(form)).body["error"]
    for written in (ask("settings.toml", curve="1y=4%"), ask("settings.toml", {"settings": ("s", b"curve = '1y=4%'")})):
        assert tomllib.loads(written.body.decode())["curve"] == {"1y": "4%"}


def test_an_upload_keeps_the_readers_limit(server):
    refused = call(server.address, "upload?name=big.csv", b"", {"Content-Length": str(MOST_BYTES + 1)})
    assert (refused.status, refused.body["error"].startswith("big.csv is larger than the limit")) == (413, True)


@pytest.mark.parametrize("body", ["", "[]", '{"values": {"sheet": 1}, "files": {}}', '{"values": [], "files": {}}'])
def test_a_request_that_is_no_form_is_refused(server, body):
    assert call(server.address, "answer/reading", body).status == 400


def test_an_upload_is_reached_only_by_its_key(server, ask):
    assert ask("reading").status == 200
    for files, status in (({}, 422), ({"file": "three.csv"}, 410)):
        assert call(server.address, "answer/reading", json.dumps({"values": {}, "files": files})).status == status


@pytest.mark.parametrize(
    ("part", "values", "control"),
    [
        ("reading", {"assume_rating": "good"}, "assume_rating"),
        ("reading", {"column": "spread=none\nissuer=Name"}, "column"),
        ("decision", {"risk_aversion": "-1"}, "risk_aversion"),
        ("decision", {"spread_dof": "2"}, "spread_dof"),
        ("trades", {"max_turnover": "much"}, "max_turnover"),
    ],
)
def test_an_error_names_its_control(ask, part, values, control):
    assert ask(part, **values).body["controls"][0] == control


def test_its_settings_come_back_as_they_left(ask, three):
    index = {"benchmark": ("index.csv", three)}
    saved = ask("settings.toml", index, migration="none", risk_aversion="9", limit="duration<=5\n").body
    stored = tomllib.loads(saved.decode())
    assert (stored["benchmark"], "migration" in stored) == ("index.csv", False)
    assert stored["limit"] == ["duration<=5", "0.1252<=dts<=0.1304"]  # within 2% of today's 12.78%
    files = index | {"settings": ("settings.toml", saved)}
    assert tomllib.loads(ask("settings.toml", files).body.decode()) == stored
    assert ask("reading", files).body["in_force"]["risk_aversion"] == "9"


def saved(ask, **values):
    return tomllib.loads(ask("settings.toml", **values).body.decode())


def test_a_bare_number_is_in_the_unit_beside_its_field(ask):
    stored = saved(ask, risk_free="0.13", equity="20", max_weight="60", trading_cost="25", spread_volatility="0,5")
    found = [stored[key] for key in ("risk-free", "equity", "max-weight", "trading-cost", "spread-volatility")]
    assert found == ["0.13%", 0.2, ["60%"], "25bp", 0.005]


def test_trades_start_from_limits_that_todays_holdings_meet(ask):
    stored = saved(ask, allocation="50")
    found = [stored[key] for key in ("max-weight", "max-turnover", "trading-cost", "total-allocation", "limit")]
    assert found == [["25%"], "10%", "30bp", "50%", ["dts within 2%"]]
    assert ask("reading", allocation="50").body["in_force"]["max_weight"] == "25"
    assert not saved(ask, max_weight="none", keep_dts=False).keys() & {"max-weight", "limit", "total-allocation"}


@pytest.mark.parametrize(("goal", "cash", "side"), [("invest", 1e6, "buys"), ("raise", -1e6, "sells")])
def test_cash_is_invested_by_buying_and_raised_by_selling(ask, goal, cash, side):
    stored = saved(ask, goal=goal, amount="1000000")
    assert (stored["cash"], stored["only"], "max-turnover" in stored) == (cash, side, False)
    assert ask("settings.toml", goal=goal).body["controls"] == ["amount"]


def test_the_bonds_take_all_the_cash_even_if_they_are_half_of_wealth(ask):
    held = {"file": ("held.csv", b"issuer,market_value,rating,spread,duration\nAsh,60,BB,3%,4\nElm,40,BB,3%,4\n")}
    text = ask("settings.toml", held, allocation="50", goal="raise", amount="40").body
    assert tomllib.loads(text.decode())["total-allocation"] == "37.5%"  # 60 of 160
    assert ask("settings.toml", held, allocation="50", goal="raise", amount="140").body["controls"] == ["amount"]


def test_the_quick_chart_of_losses_marks_the_figures_that_follow_it(ask):
    [chart] = ask("chances").body["charts"]
    var, shortfall = (shape["x0"] for shape in chart["figure"]["layout"]["shapes"])
    stated = float(ask("losses").body["words"]["headline"].partition("you lose ")[2].partition("%")[0]) / 100
    assert var < shortfall == pytest.approx(stated, rel=0.1)


def test_an_error_stands_beside_the_control_that_was_set(ask):
    yields = {"file": ("yields.csv", b"issuer,market_value,rating,yield,duration\nAsh,3,BB,7.5%,4\n")}
    assert ask("decision", yields).body["needs"][0] == "curve"
    refusal = ask("decision", yields, risk_free="13").body
    assert refusal["controls"][0] == "risk_free" and "“Risk-free rate”" in refusal["error"]


def test_work_stops_when_nobody_waits(server, monkeypatch):
    from creditfolio.app.answers import PARTS

    started, stopped = threading.Event(), threading.Event()

    def endless(form):
        try:
            while not stopped.wait(0.01):
                started.set()
                progress.get()("Working", 1, 2)
        finally:
            stopped.set()

    monkeypatch.setitem(PARTS, "decision", endless)
    place = urlsplit(server.address)
    connection = http.client.HTTPConnection(place.hostname, place.port)
    connection.request("POST", f"{place.path}answer/decision", '{"values": {}, "files": {}}')
    assert started.wait(30)
    connection.close()
    assert stopped.wait(30)


@pytest.mark.slow
def test_downloads_leave_no_file_behind(ask, tmp_path, monkeypatch):
    import openpyxl

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    assert b"--settings settings.toml" in ask("report.html", preset="none").body
    assert len(openpyxl.load_workbook(io.BytesIO(ask("report.xlsx", preset="none").body)).sheetnames) > 3
    assert os.listdir(tmp_path) == []


def test_without_the_extra_the_command_says_how_to_get_it(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "starlette", None)
    with pytest.raises(SystemExit):
        main(["app"])
    assert "pip install 'creditfolio[app]'" in capsys.readouterr().err


def test_a_port_in_use_is_bad_input(server, capsys):
    with pytest.raises(SystemExit) as ended:
        main(["app", "--no-browser", "--port", str(urlsplit(server.address).port)])
    assert (ended.value.code, "in use" in capsys.readouterr().err) == (2, True)


@pytest.mark.slow
def test_the_command_serves_its_file_until_ctrl_c(tmp_path, three):
    (tmp_path / "three.csv").write_bytes(three)
    with subprocess.Popen(
        [sys.executable, "-m", "creditfolio", "app", str(tmp_path / "three.csv"), "--no-browser"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job inherits it ignored
    ) as child:
        try:
            assert call(child.stdout.readline().strip(), "start").body == three
        finally:
            child.send_signal(signal.SIGINT)
        assert "Traceback" not in child.communicate(timeout=60)[1]
