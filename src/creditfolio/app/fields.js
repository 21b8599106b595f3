// The mix of ratings and the curve as a row of fields in percent, which write the text of their control.
const all = (selector) => [...document.querySelectorAll(selector)];
const fieldsOf = (control) => all(`[data-part-of="${control}"]`);

export function textOfFields(control) {
  const percent = (field) => `${field.value.trim().replace(",", ".").replace(/\s*%$/, "")}%`;
  return fieldsOf(control).filter((field) => field.value.trim())
    .map((field) => `${field.dataset.key}=${percent(field)}`).join(",");
}

export function fillFields(control, text) {
  const given = new Map(text.split(",").map((pair) => pair.trim().split("=")));
  for (const field of fieldsOf(control)) field.value = given.get(field.dataset.key)?.replace(/%$/, "") ?? "";
}

// A control that the file needs comes out of its fold, and stays in sight until another file is chosen.
const homes = new Map();

export function askFor(control) {
  const element = document.querySelector(`#questions [data-control="${control}"]`);
  if (!element) return;
  homes.set(element, document.createComment(control));
  element.replaceWith(homes.get(element));
  document.getElementById("needs").append(element);
}

export function askForNothing() {
  homes.forEach((home, element) => home.replaceWith(element));
  homes.clear();
}

export const askedFor = () => [...homes.keys()].map((element) => element.dataset.control);
