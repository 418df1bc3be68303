// Each change that can be made to the document.

import { announce, edit, nodeById, state, untilAnswered } from "./state.js";

export const partsOf = (id) => state.figures.nodes[id]?.variables ?? [nodeById(id).name];
const isAt = (id, part) => (each) => each.node === id && each.part === part;

export function choose(id) {
  if (state.chosen === id) return;
  state.chosen = id;
  announce();
}

export function addNode(x, y) {
  edit(({ nodes }) => {
    // An id is not used again while the file has it, or a new node would take over an old one's comments.
    const id = 1 + Math.max(-1, ...nodes.map((node) => node.id), ...Object.keys(state.disk.origins).map(Number));
    let count = nodes.length + 1;
    while (nodes.some((node) => node.name === `node${count}`)) count += 1;
    nodes.push({ id, name: `node${count}`, intercept: 0, variance: 1, parents: [], components: null, label: null, x, y });
    state.chosen = id;
  });
}

export function deleteNode(id) {
  const others = (values) => values.filter((each) => each.node !== id);
  edit((document) => {
    document.nodes = document.nodes.filter((node) => node.id !== id);
    for (const node of document.nodes) node.parents = node.parents.filter((arrow) => arrow.parent !== id);
    document.rounds = document.rounds.map(others).filter((values) => values.length);
    document.open = others(document.open);
    if (document.target === id) document.target = null;
  });
}

export const setKey = (id, key, value) => edit(() => (nodeById(id)[key] = value), `${key} ${id}`);
export const moveNode = (id, x, y, field) => edit(() => Object.assign(nodeById(id), { x, y }), field);
export const toggleTarget = (id) => edit((document) => (document.target = document.target === id ? null : id));

// Between nodes of different sizes, the coefficient starts as a matrix of ones.
export function addArrow(parent, child) {
  const [rows, columns] = [partsOf(child).length, partsOf(parent).length];
  const coefficient = rows === columns ? 1 : Array.from({ length: rows }, () => Array(columns).fill(1));
  state.chosen = child;
  if (nodeById(child).parents.some((arrow) => arrow.parent === parent)) announce();
  else edit(() => nodeById(child).parents.push({ parent, coefficient }));
}

export function setCoefficient(parent, child, coefficient) {
  edit(() => (nodeById(child).parents.find((arrow) => arrow.parent === parent).coefficient = coefficient), `arrow ${parent} ${child}`);
}

export function removeArrow(parent, child) {
  edit(() => (nodeById(child).parents = nodeById(child).parents.filter((arrow) => arrow.parent !== parent)));
}

export const openValue = (id, part) => state.document.open.find(isAt(id, part))?.value;

// An empty value takes the variable out of the round.
export function setValue(id, part, value) {
  edit((document) => {
    const others = document.open.filter((each) => !isAt(id, part)(each));
    const found = document.open.find(isAt(id, part));
    if (value === "") document.open = others;
    else if (found) found.value = value;
    else document.open.push({ node: id, part, value });
  }, `value ${id} ${part}`);
}

// It takes the values that were there when it was asked for, once they are known to have no fault.
export async function absorb() {
  const wanted = [...state.document.open];
  await untilAnswered();
  const values = state.document.open.filter((each) => wanted.includes(each));
  if (!values.length || state.figures.faults.length) return;
  edit((document) => {
    document.rounds.push(values);
    document.open = document.open.filter((each) => !values.includes(each));
  });
}

export const discard = () => edit((document) => document.open.splice(0));

export function revise(round, id, part, value) {
  edit(({ rounds }) => (rounds[round].find(isAt(id, part)).value = value), `revise ${round} ${id} ${part}`);
}

export function retract(round, id, part) {
  edit(({ rounds }) => {
    rounds[round] = rounds[round].filter((each) => !isAt(id, part)(each));
    if (!rounds[round].length) rounds.splice(round, 1);
  });
}
