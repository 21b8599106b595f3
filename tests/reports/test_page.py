"""The page in headless Chromium, and its charts in Python."""

import pytest

import creditfolio as cf
from creditfolio.wording import speaking

CHARTS = [
    "certainty_equivalent", "required_premium", "allocation_by_correlation", "premium_by_correlation",
    "allocation_by_issuers", "premium_by_issuers", "loss_distribution", "loss_tail", "contributors", "sectors",
    "ratings", "rich_cheap", "trades",
]  # fmt: skip


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a report offline. Afterwards nothing may have been logged, raised or requested."""
    context, faults, path = browser.new_context(offline=True), [], tmp_path / "report.html"

    def open_report(report, width=1100):
        report.save(path)
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 900})
        page.on("console", lambda message: message.type in ("error", "warning") and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("request", lambda request: request.url == path.as_uri() or faults.append(request.url))
        page.goto(path.as_uri())
        return page

    yield open_report
    context.close()
    assert not faults


def widths(page):
    return page.eval_on_selector_all(".chart", "all => all.map(each => each.querySelector('svg').width.baseVal.value)")


@pytest.mark.slow
def test_the_whole_page_is_drawn_on_a_phone_and_prints_at_full_width(opened, report):
    page = opened(report, width=375)
    assert page.eval_on_selector_all(".chart", "all => all.map(each => each.id)") == CHARTS
    for name in CHARTS:
        marks = f"#{name} .trace .js-line, #{name} .trace .point path"
        assert page.eval_on_selector_all(marks, "all => all.some(each => each.getBBox().width > 1)"), name
    assert page.inner_text("h1").startswith(f"Hold {report.allocation:.1%}")
    assert f"VaR {report.risk.var[0.99]:.1%}" in page.text_content("#loss_distribution")
    basis = page.inner_text("#basis")
    with speaking("page"):
        assert [line for line in (*report.assumptions, *report.warnings) if line not in basis] == []
    assert "default-src 'none'" in page.get_attribute("meta[http-equiv]", "content")
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    on_screen = widths(page)
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert max(on_screen) < 375
    assert widths(page) == pytest.approx(
        page.eval_on_selector_all(".chart", "all => all.map(c => c.clientWidth)"), abs=1
    )


def test_the_sliders_show_what_allocate_gives(opened, portfolio, report):
    page = opened(report)

    def shown():
        return [page.inner_text(f"[data-answer={name}]") for name in ("allocation", "worth", "verdict")]

    def exact(correlation, aversion):
        found = cf.allocate(portfolio, cf.DefaultModel(correlation=correlation), cf.Investor(aversion))
        verdict = "Justified" if found.allocation >= 0.5 else "Not justified"
        return [f"{found.allocation:.0%}", f"{found.certainty_equivalent:.2%}", verdict]

    assert shown() == exact(None, 5) and page.inner_text("#aversion-value") == "5 (yours)"
    page.press("#aversion", "End")
    assert shown() == exact(None, 20)
    page.press("#correlation", "End")
    page.press("#aversion", "ArrowLeft")
    assert shown() == exact(0.9, 15) and page.inner_text("#correlation-value") == "90.0% (all pairs)"
    assert f"{page.evaluate('allocation_by_correlation.data[0].y.at(-1)'):.0%}" == exact(0.9, 15)[0]
    page.click("#reset")
    assert shown() == exact(None, 5)


def test_issuer_names_stay_text(opened, hostile_report, hostile_names):
    page = opened(hostile_report)
    assert set(hostile_names) <= set(page.locator("td").all_text_contents())
    labels = page.locator("#contributors .ytick text").all_text_contents()
    names = hostile_report.tables["Issuers"].index
    assert [label[:20] for label in labels] == [name[:20] for name in names]
    for place, name in enumerate(names):
        page.evaluate("n => Plotly.Fx.hover('contributors', [{curveNumber: 0, pointNumber: n}])", place)
        page.locator("#contributors .hovertext").filter(has_text=name).wait_for(timeout=10_000)
    assert "<i>Oil</i>" in page.locator("#sectors .ytick text").all_text_contents()
    assert "<i>US Dollar</i>" in page.inner_text("#basis")
    assert page.evaluate("window.hit") is None and page.locator("main img, main b, main i").count() == 0


@pytest.mark.slow
def test_the_charts_are_titled_figures_for_notebooks(report):
    charts = report.charts
    assert list(charts) == CHARTS and all(chart.layout.title.text for chart in charts.values())
    exact, *truncated = charts["certainty_equivalent"].data[:5]
    assert max(exact.y) == pytest.approx(report.decision.certainty_equivalent)
    assert [trace.name for trace in truncated] == ["Order 2", "Order 3", "Order 4", "Order 5"]
    assert sum(charts["sectors"].data[0].x) == pytest.approx(report.risk.expected_shortfall[0.99])
