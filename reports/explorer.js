// Draws the chosen round. The bands are those of tree.py. Names only ever become text nodes.
const PIXELS = 100; // For each inch of the layout.
const byId = (id) => document.getElementById(id);
const scenes = JSON.parse(byId("data").textContent);
const slider = byId("slider");
const diagram = byId("diagram");
let report = null;
let pointed = null;

const view = () => document.querySelector("[name=view]:checked").value;
const current = () => report.rounds[slider.valueAsNumber];
const figure = (round, node, name) => round.nodes[node][report.figures.indexOf(name)];

function rings(node) {
  let limit = current().shares[node][1];
  if (view() === "global") return [[0, limit, "var(--grey)", figure(current(), node, "global_size_ratio")]];
  const found = [];
  for (const round of report.rounds.slice(0, slider.valueAsNumber + 1).reverse()) {
    const [before, after] = round.shares[node];
    limit = Math.min(limit, after); // A retraction takes area back from the rings before it.
    if (limit - before > 1e-6) found.unshift([before, limit, round.colour, figure(round, node, "size_ratio")]);
  }
  return found;
}

function drawBands(centres, size) {
  for (const [sender, receiver, capacity, carried, shade] of current().bands) {
    const [[x1, y1], [x2, y2]] = [centres[sender], centres[receiver]];
    const length = Math.hypot(x2 - x1, y2 - y1);
    const turn = (Math.atan2(y2 - y1, x2 - x1) * 180) / Math.PI;
    const group = add(diagram, "g", { transform: `translate(${x1} ${y1}) rotate(${turn})`, class: "band" });
    const strip = (x, share, fill) =>
      add(group, "rect", { x, width: length - x, y: -0.8 * size * share, height: 1.6 * size * share, fill });
    strip(0, Math.max(capacity, 0.03), "var(--faint)");
    strip(0, carried, "var(--carried)");
    if (byId("diagnostics").checked && shade) {
      strip(length - size - Math.abs(shade) * (length - 2 * size), carried, tint(shade));
    }
  }
}

function describe() {
  const round = current();
  let text = "Point at a node, or reach it with the Tab key, to see its figures. The arrow keys change the round.";
  if (view() === "tree" && !round.cliques) {
    text = "A correction replays the data, so nothing flows from one clique.";
  } else if (pointed !== null && view() === "tree") {
    const [, resolved, ratio] = round.cliques[pointed];
    text = `${report.tree.names[pointed]}, round ${round.number}: resolved trace ${shown(resolved)}, size ratio ${shown(ratio)}.`;
  } else if (pointed !== null) {
    const list = (...names) => names.map((name) => `${name.replaceAll("_", " ")} ${shown(figure(round, pointed, name))}`).join(", ");
    text = `${report.moral.names[pointed]}, round ${round.number}: ${list("resolution", "size_ratio", "tail_probability")}.`;
    text += ` All rounds so far: ${list("global_resolution", "global_size_ratio")}.`;
  }
  byId("details").textContent = text;
}

function point(node) {
  pointed = node;
  describe();
}

function draw() {
  const isTree = view() === "tree";
  const layout = isTree ? report.tree : report.moral;
  const [width, height, size] = [layout.width * PIXELS, layout.height * PIXELS, layout.radius * PIXELS];
  const centres = layout.centres.map((centre) => centre.map((inches) => inches * PIXELS));
  const focused = diagram.contains(document.activeElement) ? pointed : null;
  diagram.replaceChildren();
  diagram.setAttribute("viewBox", `0 0 ${width} ${height}`);
  diagram.style.width = `clamp(${0.8 * width}px, min(100%, ${(76 * width) / height}vh), ${1.3 * width}px)`;
  if (isTree) drawBands(centres, size);
  for (const [one, other] of isTree ? [] : layout.arcs) {
    add(diagram, "line", { x1: centres[one][0], y1: centres[one][1], x2: centres[other][0], y2: centres[other][1] });
  }
  centres.forEach(([x, y], node) => {
    const name = layout.names[node];
    const group = add(diagram, "g", { transform: `translate(${x} ${y})`, class: "node", tabindex: 0, "aria-label": name });
    if (isTree) add(group, "circle", { r: size, fill: current().cliques?.[node][0] ? "var(--received)" : "#fff" });
    else drawRings(group, size, rings(node), current().shares[node][1], byId("diagnostics").checked);
    if (isTree || byId("outlines").checked) add(group, "circle", { r: size, class: "outline" });
    add(group, "circle", { r: size, class: "halo" });
    if (byId("labels").checked) add(group, "text", { y: size + 14 }).textContent = layout.labels[node];
    for (const event of ["pointerenter", "focus"]) group.addEventListener(event, () => point(node));
    if (node === focused) group.focus({ preventScroll: true });
  });
  byId("round-title").textContent = current().title;
  slider.setAttribute("aria-valuetext", current().title);
  byId("swatch").style.background = current().colour;
  for (const item of document.querySelectorAll("[data-views]")) item.hidden = !item.dataset.views.includes(view());
  describe();
}

function show(scene, number = scenes[scene].first) {
  [report, pointed, byId("scene").value] = [scenes[scene], null, scene];
  slider.max = report.rounds.length - 1;
  slider.value = report.rounds.findIndex((round) => round.number === number);
  const tree = document.querySelector("[value=tree]");
  tree.disabled = !report.tree;
  if (tree.disabled && tree.checked) document.querySelector("[value=partial]").checked = true;
  byId("scene-note").textContent = report.notice;
  draw();
}

function start() {
  byId("rounds").hidden = false;
  byId("scenes").hidden = scenes.length < 2;
  byId("scene").append(...scenes.map((scene, place) => new Option(scene.title, place)));
  byId("rounds").addEventListener("input", (event) => {
    if (event.target === byId("scene")) return show(Number(event.target.value));
    if (event.target.name === "view") pointed = null;
    draw();
  });
  document.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!step || event.altKey || event.metaKey || event.target === byId("scene")) return;
    event.preventDefault();
    slider.valueAsNumber += step;
    draw();
  });
  for (const link of document.querySelectorAll("[data-scene]")) {
    link.addEventListener("click", () => show(Number(link.dataset.scene), Number(link.dataset.round) || undefined));
  }
  show(0);
}

if (scenes.length) start();
