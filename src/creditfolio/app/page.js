// Sends the controls to the server and keeps track of which answers are current. It computes nothing.
import { askedFor, askFor, askForNothing, fillFields, textOfFields } from "./fields.js";
import { clearProblems, showAnswer, showProblem, showState } from "./show.js";

// These follow the controls, the quickest first.
const FOLLOWING = ["reading", "decision", "chances", "reach", "worth", "losses", "reasons"];
const OF_LOSSES = ["chances", "losses"]; // no investor changes these
const PAUSE = { slider: 120, typing: 400, fields: 1200, patience: 6000 }; // milliseconds
const STILL_WORKING = "Still working… The first use after installing also has to compile, which can take a minute.";
const KEPT = `controls ${location.pathname}`; // in this tab's own storage, which holds no file
const byId = (id) => document.getElementById(id);
const all = (selector) => [...document.querySelectorAll(selector)];

const values = new Map(); // what the user has set, by control
const files = new Map(); // {name, blob, key}, by control
const sentences = {}; // each part's warnings and assumptions
const asking = {}; // the AbortController of each request under way
let lastChanged = "file";
let timer;

class Refusal extends Error {
  constructor({ error, controls = [], needs = [] }) {
    super(error);
    Object.assign(this, { controls, needs });
  }
}

async function post(path, body, signal) {
  const response = await fetch(path, { method: "POST", body, signal });
  if (response.ok) return response;
  throw Object.assign(new Refusal(await response.json()), { status: response.status });
}

async function ask(part, signal, again = true) {
  const form = { values: Object.fromEntries(values), files: {} };
  for (const box of all("[data-counts]").filter((each) => each.dataset.off)) form.values[box.dataset.counts] = "none";
  for (const [control, file] of [...files].filter(([each]) => form.values[each] !== "none")) {
    try {
      file.key ??= (await (await post(`upload?name=${encodeURIComponent(file.name)}`, file.blob, signal)).json()).key;
    } catch (error) {
      throw Object.assign(error, { controls: [control] });
    }
    form.files[control] = file.key;
  }
  keep();
  try {
    return await post(`answer/${part}`, JSON.stringify(form), signal);
  } catch (error) {
    if (error.status !== 410 || !again || error.controls.some((control) => !files.get(control)?.blob)) throw error;
    error.controls.forEach((control) => delete files.get(control)?.key);
    return ask(part, signal, false);
  }
}

function complain(part, error, fallback) {
  const message = error instanceof Refusal ? error.message
    : "The app does not answer, or the file has changed. See that it is still running, and choose the file again.";
  error.needs?.forEach(askFor);
  keep();
  return showProblem(part, message, [...(error.controls ?? []), ...fallback], (choice) => {
    const others = byId("column").value.split("\n").filter((line) => line && line.split("=")[0] !== choice.split("=")[0]);
    set("column", [...others, choice].join("\n"));
    byId("column").focus();
  });
}

// Resolves to whether the part is now current.
async function refresh(part) {
  asking[part]?.abort();
  const { signal } = (asking[part] = new AbortController());
  showState(part, "working", "Working…");
  const slow = setTimeout(() => signal.aborted || showState(part, "working", STILL_WORKING), PAUSE.patience);
  try {
    const answer = await (await ask(part, signal)).json();
    signal.throwIfAborted();
    clearProblems(part);
    const above = part === "reading" ? [] : ["reading", "reach"].filter((each) => each !== part);
    sentences[part] = [...(answer.words?.warnings ?? []), ...(answer.words?.assumptions ?? [])];
    if (part === "decision") all("[data-later]").forEach((section) => (section.hidden = false));
    showState(part, "current");
    showAnswer(part, answer, new Set(above.flatMap((each) => sentences[each] ?? [])));
    showInForce(answer.in_force);
    return true;
  } catch (error) {
    if (signal.aborted) return false;
    clearProblems(part);
    const bears = part === "reading" ? sectionOf(lastChanged) === part : (sectionOf(lastChanged) === "trades") === (part === "trades");
    const problem = complain(part, error, [bears ? lastChanged : part === "trades" ? "limits" : "file"]);
    const label = problem.closest("#needs, .control")?.querySelector("h3, label")?.textContent.trim();
    showState(part, "failed", `No answer yet. See the message${label ? ` under “${label}”` : ""}.`);
    return false;
  } finally {
    clearTimeout(slow);
  }
}

async function follow() {
  for (const [at, part] of FOLLOWING.entries()) {
    if (byId(part).dataset.state === "current" || (await refresh(part))) continue;
    if (byId(part).dataset.state !== "failed") return; // a newer change has taken over
    if (at < 2) return FOLLOWING.slice(at + 1).forEach((later) => showState(later, "failed")); // they rest on this one
  }
}

function sectionOf(control) {
  return byId(`${control}-problem`).closest("[data-section]")?.dataset.section ?? "reading";
}

// Whatever the control bears on stops being current at once, before any new answer is asked for.
function changed(control, pause = 0) {
  lastChanged = control;
  keep();
  const section = control === "settings" ? "reading" : sectionOf(control);
  const sameLosses = section === "decision" && byId(`${control}-problem`).closest("[data-investor]");
  const outdated = section === "trades" ? [] : FOLLOWING.slice(FOLLOWING.indexOf(section))
    .filter((part) => !(OF_LOSSES.includes(part) && sameLosses && byId(part).dataset.state === "current"));
  for (const part of [...outdated, "trades", "download"]) {
    asking[part]?.abort();
    clearProblems(part);
  }
  const hadTrades = byId("trades").querySelector(".headline");
  showState("trades", "stale", hadTrades ? "Out of date. Propose trades again." : "Check the limits, then propose trades.");
  if (!files.has("file") || !outdated.length) return;
  outdated.forEach((part) => showState(part, "working", "Working…"));
  clearTimeout(timer);
  timer = setTimeout(follow, pause);
}

// An empty field of the mandate drops its limit. Any other empty field goes back to what is in force.
function show(name, value) {
  const field = name === "goal" ? all("[name=goal]").find((each) => each.value === value) : byId(name);
  if (field.type === "radio" || field.type === "checkbox") field.checked = value !== false;
  else field.value = "prefilled" in field.dataset && value === "none" ? "" : value;
  if (typeof value !== "string" || value.trim()) values.set(name, value);
  else if ("prefilled" in field.dataset) values.set(name, "none");
  else values.delete(name);
  if (name === "equity") byId("best").checked = value === "best";
  if (name === "goal") byId("amount").parentElement.hidden = value === "rebalance";
}

function set(name, value, pause) {
  show(name, value);
  if (files.has(name)) showFile(name);
  delete byId(`counts-${name}`)?.dataset.off;
  changed(name, pause);
  if (name === "goal") ask("in_force").then(async (answer) => showInForce((await answer.json()).in_force), () => {});
}

function keep() {
  const chosen = [...files].filter(([, { key }]) => key).map(([control, { name, key }]) => [control, { name, key }]);
  const off = all("[data-counts]").filter((box) => box.dataset.off).map((box) => box.id);
  try {
    sessionStorage.setItem(KEPT, JSON.stringify({ typed: [...values], chosen, off, asked: askedFor() }));
  } catch { /* the browser allows no storage, so a reload starts afresh */ }
}

// Whether there were holdings before the page was loaded again.
function restore() {
  let kept;
  try {
    kept = JSON.parse(sessionStorage.getItem(KEPT));
  } catch { /* as in keep */ }
  if (!kept) return false;
  for (const [name, value] of kept.typed) {
    show(name, value);
    if (typeof value === "string") fillFields(name, value);
  }
  kept.chosen.forEach(([control, file]) => showFile(control, file));
  kept.off.forEach((id) => (byId(id).dataset.off = "yes"));
  kept.asked.forEach(askFor);
  if (!files.has("file")) return false;
  all(".split[hidden]").forEach((each) => (each.hidden = false));
  changed("file");
  return true;
}

function showInForce(inForce) {
  for (const field of all("[name]").filter(({ name }) => name in inForce && !values.has(name))) {
    const value = inForce[field.name];
    if (field.type === "checkbox") field.checked = value === true;
    else if (field.options) field.options[0].text = value ? `(${value})` : "";
    else if ("prefilled" in field.dataset) field.value = value.replaceAll("\n", "; ");
    else field.placeholder = value || (field.dataset.hint ?? "");
  }
  for (const slider of all("[data-for]").filter((each) => each !== document.activeElement)) {
    if (slider.dataset.for in inForce) slider.value = parseFloat(inForce[slider.dataset.for]) || 0;
  }
  for (const box of all("[data-counts]").filter(({ dataset }) => dataset.counts in inForce)) {
    box.checked = !["", "0"].includes(inForce[box.dataset.counts]);
    box.disabled = !box.checked && !box.dataset.off;
  }
  if ("equity" in inForce) byId("best").checked = inForce.equity === "best";
}

function showFile(control, file) {
  if (file) files.set(control, file);
  else files.delete(control);
  byId(`${control}-chosen`).textContent = file?.name ?? "";
  document.querySelector(`[data-remove="${control}"]`).hidden = !file || control === "file";
}

function unset(field) {
  if (field.type === "radio") show(field.name, "rebalance");
  else field.value = "";
  values.delete(field.name);
  fillFields(field.name, "");
}

function choose(control, blob, name = blob?.name) {
  showFile(control, blob && { blob, name });
  if (control === "settings" && blob) { // the file takes over from what was typed
    all("[name]").forEach(unset);
    all("[data-counts]").forEach((box) => delete box.dataset.off);
  } else if (control === "file") { // answers about one file say nothing of the next
    askForNothing();
    all("#questions [name]").forEach(unset);
    all(".answer .body").forEach((body) => body.replaceChildren());
    all(".split[hidden]").forEach((each) => (each.hidden = false));
    all("[data-later]").forEach((section) => (section.hidden = true));
  } else if (byId(control)?.name) unset(byId(control));
  changed(control);
}

async function fetchHoldings(path, name) {
  try {
    choose("file", await (await fetch(path)).blob(), name);
  } catch (error) {
    complain("reading", error, ["file"]);
  }
}

async function download(name) {
  asking.download?.abort();
  const mine = (asking.download = new AbortController());
  clearProblems("download");
  byId("downloading").textContent = `Making ${name}…`;
  try {
    const href = URL.createObjectURL(await (await ask(name, mine.signal)).blob());
    Object.assign(document.createElement("a"), { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  } catch (error) {
    if (!mine.signal.aborted) complain("download", error, ["download"]).scrollIntoView({ block: "nearest" });
    else if (asking.download === mine) showProblem("download", `An input changed, so ${name} was not made.`, ["download"]);
  }
  if (asking.download === mine) byId("downloading").textContent = "";
}

const form = document.querySelector("form");
form.addEventListener("submit", (event) => event.preventDefault());
form.addEventListener("input", ({ target }) => {
  const { dataset } = target;
  if (dataset.for) set(dataset.for, target.value, PAUSE.slider);
  else if (dataset.partOf) set(dataset.partOf, textOfFields(dataset.partOf), PAUSE.fields);
  else if (target.id === "best") set("equity", target.checked ? "best" : "none");
  else if (dataset.counts) {
    dataset.off = target.checked ? "" : "yes";
    changed(target.id);
  } else if (target.name) {
    set(target.name, target.type === "checkbox" ? target.checked : target.value, PAUSE.typing);
    fillFields(target.name, target.value);
  }
});
form.addEventListener("change", ({ target }) => {
  if (target.type !== "file" || !target.files.length) return;
  choose(target.dataset.name, target.files[0]);
  target.value = ""; // so that the same file can be chosen again
});
form.addEventListener("click", ({ target: { id, dataset } }) => {
  if (dataset.choose) byId(`${dataset.choose}-file`).click();
  else if (dataset.remove) {
    choose(dataset.remove);
    document.querySelector(`[data-choose="${dataset.remove}"]`).focus();
  } else if (dataset.download) download(dataset.download);
  else if (id === "example") fetchHoldings("example.csv", "example.csv");
  else if (id === "propose") refresh("trades");
});
for (const type of ["dragover", "dragleave", "drop"]) {
  addEventListener(type, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dragging", type === "dragover");
    const [file] = type === "drop" ? event.dataTransfer.files : [];
    if (file) choose(file.name.endsWith(".toml") ? "settings" : "file", file);
  });
}
if (!restore() && document.body.dataset.start) fetchHoldings("start", document.body.dataset.start);
