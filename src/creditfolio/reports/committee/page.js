// Draws the charts and shows the answer that the sliders point to. Every figure and word comes computed in #data.
"use strict";
const { figures, controls } = JSON.parse(document.getElementById("data").textContent);
const PRINTED_WIDTH = 460; // of a chart: half the printed page in page.css, less the gap
const element = (id) => document.getElementById(id);
const sliders = { aversion: element("aversion"), correlation: element("correlation") };

function draw(name, width = element(name).clientWidth) {
  const { data, layout } = structuredClone(figures[name]);
  Plotly.react(name, data, { ...layout, width }, { displayModeBar: false });
}

function drawAll(width) {
  Object.keys(figures).forEach((name) => draw(name, width));
}

function showAnswer() {
  const aversion = sliders.aversion.valueAsNumber;
  const correlation = sliders.correlation.valueAsNumber;
  for (const [id, text] of [["aversion", controls.aversions[aversion]], ["correlation", controls.correlations[correlation]]]) {
    element(`${id}-value`).textContent = text;
    sliders[id].setAttribute("aria-valuetext", text);
  }
  for (const place of document.querySelectorAll("[data-answer]")) {
    place.textContent = controls.answers[aversion][correlation][place.dataset.answer];
  }
  element("reset").disabled = aversion === controls.start.aversion && correlation === controls.start.correlation;
  const x = controls.positions[correlation];
  for (const [name, lines] of Object.entries(controls.lines[aversion]).filter(([name]) => name in figures)) {
    lines.forEach((y, trace) => (figures[name].data[trace].y = y));
    const line = { color: "#8a94a0", width: 1 };
    figures[name].layout.shapes = [{ type: "line", x0: x, x1: x, y0: 0, y1: 1, yref: "paper", layer: "below", line }];
    draw(name);
  }
}

function reset() {
  Object.entries(sliders).forEach(([id, slider]) => (slider.value = controls.start[id]));
  showAnswer();
}

Object.values(sliders).forEach((slider) => slider.addEventListener("input", showAnswer));
element("reset").addEventListener("click", reset);
addEventListener("resize", () => drawAll());
addEventListener("beforeprint", () => drawAll(PRINTED_WIDTH));
addEventListener("afterprint", () => drawAll());
drawAll();
reset();
