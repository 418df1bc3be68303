// Joins the page's parts, and gives its buttons and keys their work.

import * as camera from "./camera.js";
import { shown } from "./discs.js";
import { RADIUS, asSVG, draw, elementOf, gesture } from "./drawing.js";
import * as edits from "./edits.js";
import { moments, percent } from "./numbers.js";
import { byId, namesIn, showPanel } from "./panel.js";
import { followPointer } from "./pointer.js";
import * as store from "./state.js";

const { state, nodeById } = store;
const STRIDE = 20;
const MOVES = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
let pointed = null;
let arrowFrom = null; // Where an arrow that is being drawn with the keys starts.
let isFramed = false;

function describe() {
  const node = nodeById(pointed ?? state.chosen);
  const own = node && state.figures.nodes[node.id];
  if (!own?.before) return "Point at a node to see its figures.";
  const beliefs = (own.after ?? own.before).slice(0, 6).map((each, k) => `${own.variables[k]}: ${moments(each)}.`);
  const list = (...names) => names.map((name) => `${name.replaceAll("_", " ")} ${shown(own.figures[name])}`).join(", ");
  if (own.figures) {
    beliefs.push(`Round ${state.figures.rounds.length}: ${list("resolution", "size_ratio", "tail_probability")}.`);
    beliefs.push(`All rounds: ${list("global_resolution", "global_size_ratio")}.`);
  }
  const target = nodeById(state.document.target);
  if (target && target !== node && own.resolves) beliefs.push(`Observing it would resolve ${percent(own.resolves)} of what is left of ${target.name}.`);
  return beliefs.join(" ");
}

function point(id) {
  pointed = id;
  byId("details").textContent = describe();
}

// If what had the focus has gone, the keyboard carries on from near it.
function keepFocus(before, wasInRounds) {
  const { activeElement: now, body } = document;
  if (before === body || (now !== body && now.checkVisibility() && !now.disabled)) return;
  const near = wasInRounds && state.document.rounds.length ? byId("absorbed") : elementOf(state.chosen);
  (near ?? byId("diagram")).focus({ preventScroll: true });
}

function show() {
  const focused = document.activeElement;
  const isInRounds = byId("absorbed").contains(focused);
  draw();
  showPanel();
  point(pointed);
  document.title = byId("file").textContent = state.name + (store.isSaved() ? "" : " (not saved)");
  byId("hint").hidden = state.document.nodes.length > 0;
  byId("undo").disabled = !store.canUndo();
  byId("redo").disabled = !store.canRedo();
  keepFocus(focused, isInRounds);
  if (!isFramed && (state.view !== "tree" || state.figures.tree)) {
    isFramed = true;
    camera.showAll();
  }
}

function setView(view) {
  isFramed &&= view !== "tree" && state.view !== "tree";
  state.view = view;
  document.querySelector(`[name=view][value=${view}]`).checked = true;
  store.refresh();
  store.announce();
}

function rename() {
  byId("name").focus();
  byId("name").select();
}

// At the first free place on a spiral from the middle of what is in sight.
function addNode() {
  if (state.view === "tree") setView("dag");
  const middle = camera.onSheet(camera.middle());
  for (let turn = 0; ; turn += 1) {
    const reach = 3.2 * RADIUS * Math.sqrt(turn);
    const place = { x: middle.x + reach * Math.sin(2.4 * turn), y: middle.y + reach * Math.cos(2.4 * turn) };
    if (state.document.nodes.some(({ x, y }) => Math.hypot(x - place.x, y - place.y) < 5 * RADIUS)) continue;
    edits.addNode(place.x, place.y);
    camera.reveal(place);
    return rename();
  }
}

async function save(overwrite = false) {
  const conflict = await store.save(overwrite);
  if (!conflict) return;
  byId("conflict-text").textContent = `${conflict} Nothing was saved. If you open what is on disk, Undo brings your work back.`;
  byId("conflict").showModal();
}

async function reopen() {
  const error = await store.open();
  if (error) store.say(error, true);
}

function download() {
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(asSVG()), download: state.name.replace(/(\.\w+)?$/, ".svg") });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

function backToNode() {
  [arrowFrom, gesture.arrow] = [null, null];
  store.say("");
  elementOf(state.chosen)?.focus({ preventScroll: true });
}

// Each returns whether it has used the key.
function onNode(id, { key, shiftKey, repeat }) {
  if (repeat && !(key in MOVES)) return key !== "Tab";
  if (key in MOVES) {
    const [node, stride] = [nodeById(id), shiftKey ? 5 * STRIDE : STRIDE];
    edits.moveNode(id, node.x + stride * MOVES[key][0], node.y + stride * MOVES[key][1], `move ${id}`);
    camera.reveal(node);
  } else if (key === "Enter" && nodeById(arrowFrom) && arrowFrom !== id) {
    edits.addArrow(arrowFrom, id);
    backToNode();
  } else if (key === "Enter" || key === "F2") rename();
  else if (key === "Delete" || key === "Backspace") edits.deleteNode(id);
  else if (key.toLowerCase() === "t") edits.toggleTarget(id);
  else if (key.toLowerCase() === "a") {
    arrowFrom = id;
    store.say(`Tab to the child of ${nodeById(id).name} and press Enter, or Esc to stop.`);
  } else {
    if (/^[\d.-]$/.test(key)) byId("beliefs").querySelector("textarea").focus(); // The key then lands there.
    return false;
  }
  return true;
}

function onKey(event) {
  const [key, isTyping] = [event.key.toLowerCase(), event.target.matches("textarea, input:not([type=radio]), select")];
  if (byId("conflict").open || event.altKey) return false;
  const commands = { z: event.shiftKey ? store.redo : store.undo, y: store.redo, s: () => save(), enter: edits.absorb };
  const plain = { n: addNode, f: camera.showAll, z: () => camera.zoom(1.25), x: () => camera.zoom(0.8) };
  let work = event.ctrlKey || event.metaKey ? commands[key] : !isTyping && plain[key];
  if (!work && (key === "escape" || (key === "enter" && isTyping && !event.shiftKey && event.target.tagName !== "SELECT"))) work = backToNode;
  if (work && (!event.repeat || "zxy".includes(key))) work(); // A key that is held repeats only zoom, undo and redo.
  const id = event.target.dataset?.id;
  return Boolean(work) || (id !== undefined && !event.ctrlKey && !event.metaKey && onNode(Number(id), event));
}

// A closed list takes each name that the keys move to for a choice. Here only Enter or the mouse chooses.
function followParents(list) {
  let isMoving = false;
  const choose = () => list.value && edits.addArrow(Number(list.value), state.chosen);
  list.addEventListener("keydown", (event) => {
    if (event.key === "Enter" && list.value) {
      event.preventDefault();
      choose();
    } else if (event.key !== "Tab") {
      isMoving = true;
      setTimeout(() => (isMoving = false));
    }
  });
  list.addEventListener("keyup", () => (isMoving = false));
  list.addEventListener("change", () => isMoving || choose());
  for (const kind of ["blur", "pointerdown"]) list.addEventListener(kind, () => (list.value = ""));
}

function listen() {
  const buttons = {
    add: addNode,
    undo: store.undo,
    redo: store.redo,
    closer: () => camera.zoom(1.25),
    further: () => camera.zoom(0.8),
    whole: camera.showAll,
    picture: download,
    save: () => save(),
    target: () => edits.toggleTarget(state.chosen),
    delete: () => edits.deleteNode(state.chosen),
    absorb: edits.absorb,
    discard: edits.discard,
    overwrite: () => save(true),
    reopen,
  };
  for (const [id, work] of Object.entries(buttons)) byId(id).addEventListener("click", () => work());
  byId("conflict").addEventListener("click", (event) => event.target.tagName === "BUTTON" && byId("conflict").close());
  const texts = { name: (text) => text.trim(), label: (text) => text || null, components: (text) => (namesIn(text).length ? namesIn(text) : null) };
  for (const [key, read] of Object.entries(texts)) byId(key).addEventListener("input", ({ target }) => edits.setKey(state.chosen, key, read(target.value)));
  followParents(byId("parent"));
  // The second click of a double one may land on whatever has taken the place of the first's button.
  const isStray = ({ detail, target }) => detail > 1 && target.matches("button:not(.repeats)");
  document.addEventListener("click", (event) => isStray(event) && event.stopPropagation(), { capture: true });
  document.addEventListener("focusout", store.leaveField);
  byId("views").addEventListener("change", ({ target }) => setView(target.value));
  document.addEventListener("focusin", ({ target }) => {
    const id = Number(target.dataset?.id);
    if (id === state.chosen || !nodeById(id)) return;
    [pointed, gesture.arrow] = [null, arrowFrom === null ? null : [arrowFrom, id]];
    edits.choose(id);
    camera.reveal(nodeById(id));
  });
  followPointer(byId("diagram"), point, rename);
  document.addEventListener("keydown", (event) => onKey(event) && event.preventDefault());
  window.addEventListener("beforeunload", (event) => (!store.isSaved() || state.document.open.length) && event.preventDefault());
}

store.onChange(show);
const error = await store.open();
if (error) Object.assign(byId("status"), { textContent: error, className: "bad" });
else listen();
