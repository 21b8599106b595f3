// Answers and errors as elements. Every string is set as text, so that no name can become markup.
import { askFor } from "./fields.js";

function make(tag, className, ...children) {
  const element = Object.assign(document.createElement(tag), className && { className });
  element.append(...children.filter(Boolean));
  return element;
}

function table({ title, header, rows, note, text_columns: texts }) {
  const row = (tag) => (cells) => make("tr", "", ...cells.map((cell, at) => make(tag, at < texts ? "" : "figure", cell)));
  const grid = make("table", "", ...(header.length ? [row("th")(header)] : []), ...rows.map(row("td")));
  const wide = rows[0].length > 3 || texts > 1 ? "table wide" : "table";
  return make("div", wide, make("h3", "", title), make("div", "scroll", grid), note && make("p", "note", note));
}

const list = (lines) => make("ul", "", ...lines.map((line) => make("li", "", line)));
const warned = (lines) => lines.length && make("aside", "", list(lines));

function draw(place) {
  const { data, layout } = structuredClone(place.figure);
  if (place.clientWidth) Plotly.react(place, data, { ...layout, width: place.clientWidth }, { displayModeBar: false });
}

function chart({ title, caption, figure }) {
  const place = figure && Object.assign(make("div", "chart"), { figure, role: "img", ariaLabel: title });
  return make("figure", "", make("h3", "", title), place, make("figcaption", "note", caption));
}

const FOLDS = {
  reading: "How it was read",
  reasons: "The figures behind it, and what was assumed",
  trades: "What was assumed",
};

// `said` holds the sentences that are already on the page above.
export function showAnswer(part, { words = {}, charts = [] }, said) {
  const { headline, lead = [], tables = [], warnings = [], assumptions = [], inputs, method } = words;
  const body = document.querySelector(`#${part} .body`);
  const fresh = (lines) => lines.filter((line) => !said.has(line));
  const figures = make("div", "pair", ...tables.map(table));
  const assumed = fresh(assumptions);
  const fold = FOLDS[part] && make("details", "", make("summary", "", FOLDS[part]), part !== "trades" && figures,
    inputs && table(inputs), assumed.length && make("h3", "", "Assumptions"), list(assumed), make("p", "note", method));
  if (fold) fold.open = body.querySelector("details")?.open ?? false;
  body.querySelectorAll(".chart").forEach((place) => Plotly.purge(place));
  body.replaceChildren(make("div", "",
    headline && make("p", "headline", headline), lead.length && make("p", "", lead.join(" ")),
    warned(fresh(warnings)), part === "trades" && figures,
    ...charts.map(chart), part === "losses" && figures, fold));
  body.querySelectorAll(".chart").forEach(draw);
}

export function showState(part, state, text = "") {
  const answer = document.getElementById(part);
  answer.dataset.state = state;
  answer.querySelector(".state").textContent = text;
  answer.querySelector(".body").inert = state !== "current";
}

export function clearProblems(part) {
  for (const problem of document.querySelectorAll(`.problem[data-part="${part}"]`)) {
    problem.replaceChildren();
    delete problem.dataset.part;
    problem.parentElement.querySelector("[aria-invalid]")?.removeAttribute("aria-invalid");
  }
}

// Beside the first of the controls that the page has. A choice of column that the message offers becomes a button.
export function showProblem(part, message, controls, answerWith) {
  const name = controls.find((each) => document.getElementById(`${each}-problem`));
  askFor(name);
  const problem = document.getElementById(`${name}-problem`);
  problem.closest("section").hidden = false;
  const offers = [...message.matchAll(/“Column” '([^=']+=[^\n]+?)'(?=[ .,)]|$)/g)].map(([, choice]) =>
    Object.assign(make("button", "", `Use ${choice}`), { type: "button", onclick: () => answerWith(choice) }));
  problem.replaceChildren(message, ...offers);
  problem.dataset.part = part;
  document.querySelector(`[name="${name}"]`)?.setAttribute("aria-invalid", "true");
  for (let fold = problem.closest("details"); fold; fold = fold.parentElement.closest("details")) fold.open = true;
  return problem;
}

addEventListener("resize", () => document.querySelectorAll(".chart").forEach(draw));
