// The side panel: the chosen node's equation and values, and the rounds. Names only ever become text nodes.

import { shown } from "./discs.js";
import * as edits from "./edits.js";
import { moments, parsed, typed } from "./numbers.js";
import { isAnswered, nodeById, state } from "./state.js";

export const byId = (id) => document.getElementById(id);
const built = new Map();

function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

// A part is built again only when its shape changes, so that a field keeps the focus and what is being typed in it.
// Each item has an element, and a function that brings it up to date.
function part(id, shape, build) {
  const key = JSON.stringify(shape);
  if (built.get(id)?.key !== key) {
    const focused = byId(id).contains(document.activeElement) && document.activeElement.ariaLabel;
    built.set(id, { key, items: build() });
    byId(id).replaceChildren(...built.get(id).items.map((item) => item.element));
    [...byId(id).querySelectorAll("textarea")].find((field) => field.ariaLabel === focused)?.focus();
  }
  for (const item of built.get(id).items) item.update();
}

function fill(field, text, means = (own) => own) {
  if (field.value !== text && (field !== document.activeElement || means(field.value) !== text)) field.value = text;
}

function numberField(title, read, write, button) {
  const field = make("textarea", { rows: 1, spellcheck: false, ariaLabel: title });
  const row = make("div", { className: "row" }, make("label", { className: "field" }, title, field));
  field.addEventListener("input", () => write(parsed(field.value)));
  field.addEventListener("focus", () => field.select());
  if (button) row.append(make("button", button));
  const update = () => {
    fill(field, typed(read()), (own) => typed(parsed(own)));
    field.rows = field.value.split("\n").length;
  };
  return { element: row, update };
}

function line(tag, className, words) {
  const element = make(tag, { className });
  return { element, update: () => (element.textContent = words()) };
}

function equationOf(node) {
  const term = (value) => (Array.isArray(value) ? `[${typed(value).replaceAll("\n", "; ")}]` : typed(value) || "?");
  const terms = node.parents.map(({ parent, coefficient }) => `${coefficient === 1 ? "" : `${term(coefficient)} × `}${nodeById(parent).name}`);
  const sum = [...(node.intercept === 0 ? [] : [term(node.intercept)]), ...terms, ...(node.variance === 0 ? [] : ["noise"])];
  const noise = node.variance === 0 ? "" : `,\nwith Var(noise) = ${term(node.variance)}`;
  return `${node.name} = ${sum.join(" + ").replaceAll("+ -", "− ") || 0}${noise}`;
}

function showFields(id) {
  const arrow = (parent) => nodeById(id).parents.find((each) => each.parent === parent);
  const own = (title, key) => numberField(title, () => nodeById(id)[key], (value) => edits.setKey(id, key, value));
  const parents = nodeById(id).parents.map(({ parent }) => [parent, nodeById(parent).name]);
  part("fields", [id, parents], () => [
    own("Intercept", "intercept"),
    ...parents.map(([parent, name]) => {
      const remove = { textContent: "×", ariaLabel: `Remove the arrow from ${name}`, title: "Remove the arrow", onclick: () => edits.removeArrow(parent, id) };
      return numberField(`Coefficient of ${name}`, () => arrow(parent).coefficient, (value) => edits.setCoefficient(parent, id, value), remove);
    }),
    own("Noise variance", "variance"),
  ]);
  const others = state.document.nodes.filter((node) => node.id !== id && !arrow(node.id)).map((node) => [node.name, node.id]);
  part("parent", others, () => [["", ""], ...others].map((each) => ({ element: new Option(...each), update() {} })));
}

function showBeliefs(id) {
  const parts = edits.partsOf(id);
  const words = (k) => {
    const { before, after } = state.figures.nodes[id] ?? {};
    if (!before?.[k]) return "";
    return `Expectation ± sd: ${moments(before[k])}${after ? `, and with this round ${moments(after[k])}` : ""}`;
  };
  const title = (name) => (parts.length > 1 ? `Value of ${name}` : "Value");
  part("beliefs", [id, parts.map(title)], () =>
    parts.flatMap((name, k) => [numberField(title(name), () => edits.openValue(id, k), (value) => edits.setValue(id, k, value)), line("p", "note", () => words(k))]),
  );
}

export const namesIn = (text) => text.split(",").map((name) => name.trim()).filter(Boolean);

function showNode(node) {
  fill(byId("name"), node.name, (own) => own.trim());
  fill(byId("label"), node.label ?? "");
  fill(byId("components"), node.components?.join(", ") ?? "", (own) => namesIn(own).join(", "));
  byId("equation").textContent = equationOf(node);
  byId("target").textContent = state.document.target === node.id ? "Clear the target" : "Make it the target";
  showFields(node.id);
  showBeliefs(node.id);
}

const nameOf = ({ node, part: k }) => edits.partsOf(node)[k] ?? `${nodeById(node).name}.${k + 1}`;

function verdict(round) {
  const found = state.figures.rounds[round];
  return found?.rank ? `Discrepancy ${shown(found.discrepancy)}, against ${found.rank} expected: tail probability ${shown(found.tail)}.` : "";
}

function heading(round) {
  const swatch = make("i", { className: "swatch" });
  const update = () => (swatch.style.background = state.figures.rounds[round]?.colour ?? "");
  return { element: make("h2", {}, swatch, `Round ${round + 1}`), update };
}

function showRounds({ open, rounds }) {
  byId("round").hidden = !open.length;
  byId("absorb").disabled = isAnswered() && state.figures.faults.length > 0;
  const listed = () => state.document.open.map((each) => `${nameOf(each)} = ${typed(each.value)}`).join(", ");
  part("open", [], () => [line("p", "", listed), line("p", "note", () => verdict(state.document.rounds.length))]);
  const shape = rounds.map((values) => values.map((each) => [each.node, each.part, nameOf(each)]));
  part("absorbed", shape, () =>
    shape.flatMap((values, round) => [
      heading(round),
      ...values.map(([id, k, name], place) => {
        const retract = { textContent: "Retract", ariaLabel: `Retract ${name}`, onclick: () => edits.retract(round, id, k) };
        const item = numberField(name, () => state.document.rounds[round][place].value, (value) => edits.revise(round, id, k, value), retract);
        item.element.querySelector("textarea").ariaLabel = `Revise ${name}`;
        return item;
      }),
      line("p", "note", () => verdict(round)),
    ]),
  );
}

export function showPanel() {
  byId("node").hidden = state.chosen === null;
  if (state.chosen !== null) showNode(nodeById(state.chosen));
  showRounds(state.document);
  const texts = [...state.figures.faults.map((each) => each.text), ...state.figures.notices].slice(0, 4);
  part("faults", texts, () => texts.map((text) => line("li", "", () => text)));
  Object.assign(byId("status"), { textContent: state.status.text, className: state.status.isBad ? "bad" : "" });
}
