// The document with its undo history, and the figures that the server last gave for it. editor/document.py has its form.

const MOST_UNDONE = 200;
const LONGEST_PAUSE = 300; // Milliseconds.
const DRAFT = `bayeslin draft ${document.querySelector("meta[name=config]").content}`; // Each file has its own.
const listeners = [];
const undone = [];
const done = [];
let lastField = null;
let asked = null; // The question that the figures answer, or that is on its way.
let answered = null; // The question whose faults are known.
let isAsking = false;
let saving = Promise.resolve();
let ringsTime = 0; // Milliseconds that the rings last took.

export const state = {
  document: null,
  name: "",
  // What is on disk: its version, its content, and each node's name there.
  disk: { version: null, content: "", origins: {} },
  figures: { nodes: {}, faults: [], rounds: [], notices: [] },
  view: "dag",
  chosen: null,
  status: { text: "", isBad: false },
};

export const nodeById = (id) => state.document.nodes.find((node) => node.id === id);
export const canUndo = () => done.length > 0;
export const canRedo = () => undone.length > 0;
export const onChange = (listener) => listeners.push(listener);
const content = ({ nodes, rounds }) => JSON.stringify([nodes, rounds]);
export const isSaved = () => content(state.document) === state.disk.content;
const originsOf = ({ nodes }) => Object.fromEntries(nodes.map((node) => [node.id, node.name]));

export function announce() {
  for (const listener of listeners) listener();
}

export function say(text, isBad = false) {
  state.status = { text, isBad };
  announce();
}

async function ask(path, question) {
  const options = question && { method: "POST", headers: { "Content-Type": "application/json" }, body: question };
  try {
    const response = await fetch(new URL(path, import.meta.url), options);
    return response.ok ? await response.json() : { error: await response.text() };
  } catch {
    return { error: "The server has stopped. Start bayeslin edit again with the same --port, and open its address in this tab: your work is kept here." };
  }
}

// Where nodes are does not change the answer.
const question = () => JSON.stringify({ document: { ...state.document, nodes: state.document.nodes.map((node) => ({ ...node, x: 0, y: 0 })) }, view: state.view });

// Returns whether the server answered. An answer without rings leaves the last ones in place.
async function look(rings) {
  const sent = asked;
  const figures = await ask("figures", JSON.stringify({ ...JSON.parse(sent), rings }));
  answered = sent;
  if (figures.error) {
    [asked, state.figures] = [null, { nodes: {}, faults: [{ text: figures.error, nodes: [] }], rounds: [], notices: [] }];
  } else if (rings) {
    state.figures = figures;
  } else {
    for (const [id, own] of Object.entries(figures.nodes)) {
      for (const key of ["rings", "resolved", "figures"]) own[key] = state.figures.nodes[id]?.[key];
    }
    state.figures = { ...figures, moral: state.figures.moral, rounds: state.figures.rounds };
  }
  announce();
  return !figures.error;
}

export const isAnswered = () => answered === question();

// Resolves once the figures are those of the document as it then is.
export const untilAnswered = () =>
  new Promise(function check(resolve) {
    if (isAnswered() || !isAsking) resolve();
    else setTimeout(check, 10, resolve);
  });

// Whether no edit comes for as long as the rings take. One that came while they were worked out would have to wait.
function isQuiet() {
  const end = performance.now() + Math.min(ringsTime, LONGEST_PAUSE);
  return new Promise(function check(resolve) {
    const isSame = question() === asked;
    if (isSame && performance.now() < end) setTimeout(check, 10, resolve);
    else resolve(isSame);
  });
}

// One question is on its way at a time, and the next is the latest. Beliefs come first, and the rings in a pause.
export async function refresh() {
  if (isAsking || question() === asked) return;
  [isAsking, document.body.ariaBusy] = [true, "true"];
  while (question() !== asked) {
    asked = question();
    if (!(await look(false))) break;
    if (!(await isQuiet())) {
      asked = null; // An undo may bring the same question back, still without its rings.
      continue;
    }
    const start = performance.now();
    if (!(await look(true))) break;
    ringsTime = performance.now() - start;
  }
  [isAsking, document.body.ariaBusy] = [false, "false"];
}

function changed() {
  if (!nodeById(state.chosen)) state.chosen = null;
  try {
    sessionStorage.setItem(DRAFT, JSON.stringify({ document: state.document, name: state.name, disk: state.disk }));
  } catch {
    // Without storage, the question on leaving the page still guards the work.
  }
  refresh();
  announce();
}

export const leaveField = () => (lastField = null);

// Changes to one field, until it is left, are undone together.
export function edit(change, field = null) {
  const before = JSON.stringify(state.document);
  change(state.document);
  if (JSON.stringify(state.document) === before) return;
  if (field === null || field !== lastField) done.push(before);
  if (done.length > MOST_UNDONE) done.shift();
  [lastField, undone.length, state.status] = [field, 0, { text: "" }];
  changed();
}

function travel(from, to) {
  if (!from.length) return;
  to.push(JSON.stringify(state.document));
  [state.document, lastField, state.status] = [JSON.parse(from.pop()), null, { text: "" }];
  changed();
}

export const undo = () => travel(done, undone);
export const redo = () => travel(undone, done);

// At first, work that this tab has not saved takes the place of the file. Later the file is opened, which can be undone.
export async function open() {
  const found = await ask("document");
  const draft = state.document ? null : JSON.parse(sessionStorage.getItem(DRAFT));
  const isUnsaved = draft && (content(draft.document) !== draft.disk.content || draft.document.open.length);
  if (isUnsaved) {
    Object.assign(state, draft, { status: { text: "This is the work that you had not saved." } });
  } else if (found.error) {
    return found.error;
  } else {
    if (state.document) done.push(JSON.stringify(state.document));
    const disk = { version: found.version, content: content(found.document), origins: originsOf(found.document) };
    Object.assign(state, { document: found.document, name: found.name, disk, status: { text: found.notice, isBad: true } });
  }
  changed();
  return null;
}

// Returns the server's words if the files have changed meanwhile. It waits for any save before it, which changes them.
export const save = (overwrite = false) => (saving = saving.then(() => saveNow(overwrite)));

async function saveNow(overwrite) {
  const question = JSON.stringify({ document: state.document, origins: state.disk.origins, version: overwrite ? null : state.disk.version });
  const [saved, answer] = [JSON.parse(question).document, await ask("save", question)];
  if (answer.error) {
    say(answer.error, true);
    return answer.changed ? answer.error : null;
  }
  state.disk = { version: answer.version, content: content(saved), origins: originsOf(saved) };
  state.status = { text: answer.done + (saved.open.length ? " This round's values are not saved until you absorb them." : "") };
  changed();
  return null;
}
