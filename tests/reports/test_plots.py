import numpy as np
import pytest

import creditfolio as cf

pytest.importorskip("plotly")


def test_a_result_draws_the_charts_of_the_report(portfolio, report):
    held = cf.allocate(portfolio)
    [best] = [trace for trace in held.plot().data if trace.name == "Best"]
    assert best.x[0] == pytest.approx(held.allocation)
    assert cf.required_premium(portfolio, allocation=0.5).plot().data == report.charts["required_premium"].data
    assert report.risk.plot("contributors").data == report.charts["contributors"].data
    assert report.optimization.plot().data == report.plot("trades").data


def test_the_marks_on_the_loss_are_named_in_the_legend(portfolio):
    law = cf.loss_distribution(portfolio)
    figure = law.plot()
    assert np.sum(figure.data[0].y) == pytest.approx(1, abs=0.002)
    assert [shape.x0 for shape in figure.layout.shapes] == [law.var(0.99), law.expected_shortfall(0.99)]
    assert all(shape.showlegend for shape in figure.layout.shapes) and not figure.layout.annotations


def test_a_chart_that_there_is_not_is_an_error(portfolio):
    with pytest.raises(cf.InputError, match="Did you mean 'loss_tail'"):
        cf.risk(portfolio).plot("loss tail")
    with pytest.raises(cf.InputError, match="has no chart"):
        cf.inspect(portfolio).plot()
