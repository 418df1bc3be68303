// Draws the model on the sheet. Names only ever become text nodes.

import { add, drawRings, shown } from "./discs.js";
import { moments, percent } from "./numbers.js";
import { state } from "./state.js";

export const RADIUS = 32;
const PIXELS = 130; // For each inch of the clique tree's layout.
const [LINE, MOST_LINES, MOST_LETTERS] = [16, 3, 26];
const MOST_LABELLED = 20; // Among more nodes, only the arrows of the chosen one show their coefficients.
const sheet = document.getElementById("sheet");

// What the pointer or the keyboard is in the middle of: a node's place while it is dragged, or an arrow between two ids.
export const gesture = { moved: null, arrow: null };

const short = (text) => (text.length > MOST_LETTERS ? `${text.slice(0, MOST_LETTERS - 1)}…` : text);
const write = (parent, text, attributes) => (add(parent, "text", attributes).textContent = text);

// A part is drawn again only when what it shows has changed: among 200 nodes, drawing all takes longer than the algebra.
const drawn = new WeakMap();
function redraw(part, content, build) {
  const key = JSON.stringify(content);
  if (drawn.get(part) === key) return;
  drawn.set(part, key);
  part.replaceChildren();
  build();
}

// How far an arc bows to one side: enough to pass the first node that is in its way.
function bowOf(from, to, nodes) {
  const [dx, dy] = [to.x - from.x, to.y - from.y];
  const length = Math.hypot(dx, dy);
  for (const node of nodes.values()) {
    const along = ((node.x - from.x) * dx + (node.y - from.y) * dy) / length ** 2;
    const aside = ((node.y - from.y) * dx - (node.x - from.x) * dy) / length;
    if (along > 0.1 && along < 0.9 && Math.abs(aside) < RADIUS + 4) return (aside > 0 ? -1 : 1) * 2.4 * RADIUS;
  }
  return from.parents.some(({ parent }) => parent === to.id) && to.parents.some(({ parent }) => parent === from.id) ? RADIUS / 2 : 0;
}

const towards = (from, to, distance) => {
  const share = distance / Math.hypot(to.x - from.x, to.y - from.y);
  return { x: from.x + share * (to.x - from.x), y: from.y + share * (to.y - from.y) };
};

function link(group, from, to, nodes, kind, hasHead, label) {
  const length = Math.hypot(to.x - from.x, to.y - from.y);
  if (length <= 2 * RADIUS + 3) return;
  const bow = (2 * bowOf(from, to, nodes)) / length;
  const pull = { x: (from.x + to.x) / 2 - bow * (to.y - from.y), y: (from.y + to.y) / 2 + bow * (to.x - from.x) };
  const steepness = (to.y - pull.y) / Math.hypot(to.x - pull.x, to.y - pull.y);
  const words = 25 + (steepness < 0 && state.document.target !== null ? LINE : 0); // A steep arrow stops short of them.
  const gap = hasHead && Math.abs(steepness) > 0.75 ? (RADIUS + words) / Math.abs(steepness) : RADIUS + 3;
  const [start, end] = [towards(from, pull, RADIUS), towards(to, pull, Math.min(gap, 0.49 * length))];
  add(group, "path", { d: `M${start.x} ${start.y}Q${pull.x} ${pull.y} ${end.x} ${end.y}`, class: `arc ${kind}` });
  const turn = (Math.atan2(to.y - pull.y, to.x - pull.x) * 180) / Math.PI;
  if (hasHead) add(group, "path", { d: "M0 0l-12 -4.5v9z", transform: `translate(${end.x} ${end.y}) rotate(${turn})`, class: `head ${kind}` });
  const middle = (key) => (start[key] + 2 * pull[key] + end[key]) / 4;
  const isSteep = Math.abs(to.y - from.y) > 0.5 * Math.abs(to.x - from.x);
  const lean = Math.sign((to.x - from.x) * (to.y - from.y)); // The label keeps clear of the line's way on.
  if (label && isSteep) write(group, label, { x: middle("x") + 9, y: middle("y") + 4 - 6 * lean, class: "coefficient beside" });
  else if (label) write(group, label, { x: middle("x"), y: middle("y") + 22, class: "coefficient" });
}

function drawLinks(group, nodes) {
  const arrows = new Set();
  const isDAG = state.view === "dag";
  for (const node of nodes.values()) {
    for (const { parent, coefficient } of node.parents) {
      arrows.add(`${parent} ${node.id}`).add(`${node.id} ${parent}`);
      const isLabelled = isDAG && (nodes.size <= MOST_LABELLED || [parent, node.id].includes(state.chosen));
      const label = isLabelled && typeof coefficient === "number" && coefficient !== 1 && `× ${shown(coefficient).replace(/^-/, "−")}`;
      link(group, nodes.get(parent), node, nodes, "", isDAG, label);
    }
  }
  for (const [one, other] of state.view === "moral" ? (state.figures.moral ?? []) : []) {
    if (nodes.has(one) && nodes.has(other) && !arrows.has(`${one} ${other}`)) link(group, nodes.get(one), nodes.get(other), nodes, "married");
  }
  if (gesture.arrow?.every((id) => nodes.has(id))) link(group, ...gesture.arrow.map((id) => nodes.get(id)), nodes, "drawing", true);
}

// A fault's words, in lines that fit under a node.
function wrapped(text) {
  const lines = text.match(/\S.{0,33}(?=\s|$)|\S{1,34}/g) ?? [];
  return lines.length > 4 ? [...lines.slice(0, 3), `${lines[3]}…`] : lines;
}

function linesOf(node, own, fault) {
  const beliefs = own.after ?? own.before ?? [];
  const part = (k) => (beliefs.length > 1 ? `${short(own.variables[k].slice(node.name.length + 1))}: ` : "");
  const isPending = (k) => moments(beliefs[k]) !== moments(own.before[k]);
  const lines = beliefs.slice(0, MOST_LINES).map((each, k) => [part(k) + moments(each), isPending(k) ? "pending" : ""]);
  if (beliefs.length > MOST_LINES) lines.push([`and ${beliefs.length - MOST_LINES} more`, ""]);
  if (state.document.target === node.id) lines.push(["the target", "resolves"]);
  else if ("resolves" in own && beliefs.some(([, sd]) => sd)) lines.push([`would resolve ${percent(own.resolves)}`, "resolves"]);
  return [...lines, ...(fault?.nodes[0] === node.id ? wrapped(fault.text) : []).map((line) => [line, "fault"])];
}

function drawNode(node, group) {
  const own = state.figures.nodes[node.id] ?? {};
  const fault = state.figures.faults.find((each) => each.nodes.includes(node.id));
  const kinds = `node${state.chosen === node.id ? " chosen" : ""}${fault ? " faulty" : ""}`;
  const attributes = { transform: `translate(${node.x} ${node.y})`, class: kinds, "aria-label": node.name };
  for (const [key, value] of Object.entries(attributes)) if (group.getAttribute(key) !== value) group.setAttribute(key, value);
  const [disc, words] = group.children;
  redraw(disc, [!own.before, own.rings, own.resolved], () => {
    if (own.before) drawRings(disc, RADIUS, own.rings ?? [], own.resolved ?? 0, true);
    else add(disc, "circle", { r: RADIUS, fill: "var(--faint)" });
    add(disc, "circle", { r: RADIUS, class: "outline" });
    add(disc, "circle", { r: RADIUS + 4, class: "halo" });
  });
  const [name, lines] = [short(node.label || node.name), linesOf(node, own, fault)];
  redraw(words, [name, lines], () => {
    write(words, name, { y: -RADIUS - 10, class: "name" });
    lines.forEach(([text, kind], k) => write(words, text, { y: RADIUS + 20 + LINE * k, class: kind }));
  });
}

function drawTree({ centres, edges, labels, names, radius }) {
  const places = centres.map(([x, y]) => [x * PIXELS, y * PIXELS]);
  for (const [one, other] of edges) add(sheet, "path", { d: `M${places[one]}L${places[other]}`, class: "arc" });
  places.forEach(([x, y], k) => {
    const group = add(sheet, "g", { transform: `translate(${x} ${y})`, class: "clique" });
    add(group, "title", {}).textContent = names[k];
    add(group, "circle", { r: radius * PIXELS, fill: "#fff" });
    add(group, "circle", { r: radius * PIXELS, class: "outline" });
    write(group, labels[k], { y: radius * PIXELS + LINE });
  });
}

export function draw() {
  if (state.view === "tree") return redraw(sheet, ["tree", state.figures.tree], () => state.figures.tree && drawTree(state.figures.tree));
  const hasFocus = sheet.contains(document.activeElement);
  const nodes = new Map(state.document.nodes.map((node) => [node.id, gesture.moved?.id === node.id ? { ...node, ...gesture.moved } : node]));
  redraw(sheet, [...nodes.keys()], () => {
    add(sheet, "g", {});
    for (const id of nodes.keys()) {
      const group = add(sheet, "g", { tabindex: 0, role: "button", "data-id": id });
      for (const part of ["disc", "words"]) add(group, "g", { class: part });
    }
  });
  const [links, ...groups] = sheet.children;
  const arcs = [...nodes.values()].map(({ x, y, parents }) => [x, y, parents]);
  redraw(links, [arcs, state.view, state.chosen, state.document.target, state.figures.moral, gesture.arrow], () => drawLinks(links, nodes));
  [...nodes.values()].forEach((node, k) => drawNode(node, groups[k]));
  if (hasFocus) elementOf(state.chosen)?.focus({ preventScroll: true });
}

export const elementOf = (id) => sheet.querySelector(`[data-id="${id}"]`);

// The whole sheet as a file that needs none of the page's styles.
export function asSVG() {
  const { x, y, width, height } = sheet.getBBox();
  const picture = sheet.ownerSVGElement.cloneNode(true);
  const originals = sheet.ownerSVGElement.querySelectorAll("*");
  const keys = ["fill", "stroke", "stroke-width", "stroke-dasharray", "stroke-linejoin", "paint-order", "font-family", "font-size", "font-weight", "text-anchor"];
  picture.querySelectorAll("*").forEach((element, k) => {
    const style = getComputedStyle(originals[k]);
    for (const key of keys) element.setAttribute(key, style.getPropertyValue(key));
  });
  for (const halo of picture.querySelectorAll(".halo")) halo.remove();
  picture.firstChild.removeAttribute("transform");
  const box = { viewBox: `${x - 10} ${y - 10} ${width + 20} ${height + 20}`, width: width + 20, height: height + 20 };
  for (const [key, value] of Object.entries(box)) picture.setAttribute(key, value);
  return new Blob([new XMLSerializer().serializeToString(picture)], { type: "image/svg+xml" });
}
