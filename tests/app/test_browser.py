"""The app in headless Chromium, used as a person would use it."""

import io
import json

import pandas as pd
import pytest

from creditfolio.cli import main


@pytest.fixture
def tab(browser, server):
    """Opens the app. Afterwards no script may have failed, and nothing may have been asked of anyone else."""
    context, faults = browser.new_context(), []
    context.set_default_timeout(120_000)  # the first calculation may have to compile

    def open_tab(width=1280):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 900})
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("console", lambda message: "Content Security" in message.text and faults.append(message.text))
        page.on("request", lambda request: request.url.startswith(server.address) or faults.append(request.url))
        page.goto(server.address)
        give(page, b"tolerance = 0.1", "rough.toml", "settings")  # the preset's model, with less work
        return page

    yield open_tab
    context.close()
    assert not faults


def give(page, content, name="three.csv", control="file"):
    page.set_input_files(f"#{control}-file", {"name": name, "mimeType": "text/csv", "buffer": content})


def settled(page, part="reasons"):
    return page.wait_for_selector(
        f"#{part}:is([data-state=current], [data-state=failed])", state="attached"
    ).get_attribute("data-state")


def downloaded(page, name):
    with page.expect_download() as download:
        page.click(f"[data-download='{name}']")
    return download.value.path().read_bytes()


@pytest.mark.slow
def test_from_upload_to_the_same_answer_in_a_terminal(tab, three, tmp_path, monkeypatch, capsys):
    page = tab()
    give(page, three)
    page.fill("#risk_aversion", "12")
    assert settled(page) == "current"
    assert page.locator(".chart:has(.trace)").count() == 3
    assert "<img src=x" in page.text_content("#losses")
    assert page.locator("img").count() == 0
    monkeypatch.chdir(tmp_path)
    (tmp_path / "three.csv").write_bytes(three)
    (tmp_path / "settings.toml").write_bytes(downloaded(page, "settings.toml"))
    for flags in ("--settings settings.toml", "--preset market --tolerance 0.1 --risk-aversion 12"):
        with pytest.raises(SystemExit):
            main(["allocate", "three.csv", *flags.split()])
        shown = " ".join(
            page.locator(each).first.inner_text()
            for each in ("#decision .headline", "#reach .headline", "#reasons .body p")
        )
        assert " ".join(capsys.readouterr().out.partition("\n\n")[2].split()).startswith(
            shown.partition(" The market")[0]
        )


@pytest.mark.slow
def test_an_old_answer_is_never_shown_as_current(tab, three):
    page, held = tab(), []
    give(page, three)
    settled(page)
    before = page.inner_text("#reasons .body")
    page.route("**/answer/decision", lambda route: held.append(route), times=1)
    with page.expect_request("**/answer/decision"):
        page.fill("#risk_aversion", "2")
        assert page.eval_on_selector_all("#decision, #worth", "all => all.map(e => e.dataset.state)") == ["working"] * 2
    page.fill("#risk_aversion", "15")
    settled(page)
    held[0].continue_()
    assert before != page.inner_text("#reasons .body")
    assert "risk aversion of 15" in page.inner_text("#reasons .body")
    page.fill("#horizon", "long")
    assert (settled(page), page.is_visible("#decision .headline")) == ("failed", False)
    assert "Give it in years" in page.inner_text("#horizon-problem")


@pytest.mark.slow
def test_the_readers_questions_are_answered_on_the_page(tab):
    page = tab(width=375)
    give(page, b"%PDF-1.7", "fund.pdf")
    assert (settled(page), "is a PDF" in page.inner_text("#file-problem")) == ("failed", True)
    give(page, b"issuer,market_value,yield,duration\nAsh,3,7.5%,4\nBeech,2,8.5%,3\n")
    assert (settled(page), "lacks 2 things" in page.inner_text("#needs-problem")) == ("failed", True)
    assert page.eval_on_selector_all("#needs .control", "all => all.map(e => e.dataset.control)") == [
        "rating_mix",
        "curve",
        "as_of",
    ]
    assert not page.is_visible("#sheet") and not page.is_visible("#risk_aversion")
    for key, answer in {"BB": "60", "B": "40", "1y": "4", "5y": "4,2"}.items():
        page.fill(f"[data-key='{key}']", answer)
    assert page.input_value("#curve") == "1y=4%,5y=4.2%"
    assert (settled(page), "".join(page.locator(".problem").all_inner_texts())) == ("current", "")
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


@pytest.mark.slow
def test_limits_a_benchmark_and_the_trade_list(tab, three, tmp_path, monkeypatch, capsys):
    page, index = tab(), three + b"Damson,4000000,BB,400bp,5,Energy\n"
    give(page, three)
    give(page, index, "index.csv", "benchmark")
    page.uncheck("#keep_dts")
    page.fill("#max_turnover", "")
    page.fill("#max_weight", "10")
    page.fill("#limit", "sector:Energy>=50%")
    page.click("#propose")
    assert (settled(page, "trades"), settled(page)) == ("failed", "current")
    assert "nearest attainable" in page.inner_text("#limits-problem")
    page.fill("#limit", "sector:Energy>=15%")
    page.click("#propose")
    assert (settled(page, "trades"), page.inner_text("#limits-problem")) == ("current", "")
    assert "Damson" in page.inner_text("#trades")
    orders = pd.read_csv(io.BytesIO(downloaded(page, "trades.csv")))
    monkeypatch.chdir(tmp_path)
    for name, content in (("three.csv", three), ("index.csv", index), ("s.toml", downloaded(page, "settings.toml"))):
        (tmp_path / name).write_bytes(content)
    with pytest.raises(SystemExit):
        main(["optimize", "three.csv", "--settings", "s.toml", "--output", "orders.csv", "--json"])
    assert json.loads(capsys.readouterr().out)["weights"]["Damson"] > 0.05 - 1e-6
    pd.testing.assert_frame_equal(orders, pd.read_csv("orders.csv"))
    give(page, b"preset = 'none'", "plain.toml", "settings")
    assert "Out of date" in page.inner_text("#trades .state")
    assert downloaded(page, "report.html").lower().startswith(b"<!doctype html>")


@pytest.mark.slow
def test_a_reload_keeps_the_controls_and_the_answer(tab, three):
    page = tab()
    give(page, three)
    page.fill("#allocation", "60")
    page.uncheck("#counts-migration")
    page.check("#goal-invest")
    page.fill("#amount", "500000")
    page.fill("#trading_cost", "")
    assert settled(page) == "current"
    before = page.inner_text("#reasons .body"), page.inner_text("#worth .body p")
    page.reload()
    assert settled(page) == "current"
    assert (page.inner_text("#reasons .body"), page.inner_text("#worth .body p")) == before
    fields = [page.input_value(f"#{name}") for name in ("allocation", "amount", "trading_cost", "max_weight")]
    assert fields == ["60", "500000", "", "30"]
    assert page.is_checked("#goal-invest") and not page.is_checked("#counts-migration")


@pytest.mark.slow
def test_by_keyboard_and_in_two_tabs(tab, three):
    page, other = tab(), tab()
    give(other, three)

    def reach(selector):
        for _ in range(40):
            page.keyboard.press("Tab")
            if page.evaluate("selector => document.activeElement.matches(selector)", selector):
                return
        pytest.fail(f"Tab never reaches {selector}")

    reach("#example")
    page.keyboard.press("Enter")
    settled(page)
    reach("[data-for=risk_aversion]")
    page.keyboard.press("ArrowRight")
    reach("#counts-migration")
    page.keyboard.press("Space")
    assert (settled(page), settled(other)) == ("current", "current")
    text = page.text_content("#reasons")
    assert ("risk aversion of 5.5" in text, "With downgrades" in text) == (True, False)
    assert "example.csv holds" in page.inner_text("#reading")
    assert "three.csv holds" in other.inner_text("#reading")
    unnamed = "all => all.filter(each => !each.labels.length && !each.ariaLabel && !each.hidden).map(each => each.id)"
    assert page.eval_on_selector_all("input, select, textarea", unnamed) == []


@pytest.mark.slow
def test_a_dropped_workbook_is_asked_its_sheet_and_its_unit(tab):
    bonds = pd.DataFrame(
        {"issuer": ["Ash", "Beech"], "market_value": 1e6, "rating": "B", "OAS": [25, 28], "duration": 4}
    )
    with pd.ExcelWriter(content := io.BytesIO()) as workbook:
        bonds.to_excel(workbook, sheet_name="Income", index=False)
        bonds.assign(issuer=["Cedar", "Damson"]).to_excel(workbook, sheet_name="Growth", index=False)
    page = tab()
    drop = """bytes => {
        const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File([new Uint8Array(bytes)], "funds.xlsx"));
        document.getElementById("drop").dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
    }"""
    page.evaluate(drop, list(content.getvalue()))
    assert (settled(page, "reading"), "Growth" in page.inner_text("#sheet-problem")) == ("failed", True)
    page.fill("#sheet", "Growth")
    assert settled(page, "reading") == "failed"
    page.click("#column-problem button:has-text(':bp')")
    assert (settled(page, "reading"), page.input_value("#column")) == ("current", "spread=OAS:bp")
    assert "Damson" in page.text_content("#reading")
