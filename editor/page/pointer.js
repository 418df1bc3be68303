// The mouse on the sheet. A node that is dragged onto another gives it an arrow, and anywhere else it moves.

import * as camera from "./camera.js";
import { RADIUS, draw, elementOf, gesture } from "./drawing.js";
import * as edits from "./edits.js";
import { state } from "./state.js";

// A press that moves fewer pixels is a click.
const STILL = 4;
let press = null;

function nodeAt(event, but) {
  const { x, y } = camera.onSheet(event);
  const isHit = (node) => node !== but && Math.hypot(node.x - x, node.y - y) <= RADIUS + 6;
  return state.view === "tree" ? undefined : state.document.nodes.findLast(isHit);
}

function begin(event) {
  if (event.button) return;
  event.preventDefault();
  event.currentTarget.setPointerCapture(event.pointerId);
  press = { node: nodeAt(event), start: event, last: event, from: camera.onSheet(event), isDrag: false };
  document.activeElement.blur();
  if (press.node) edits.choose(press.node.id);
}

function drag(event) {
  const { node, start, last, from } = press;
  press.isDrag ||= Math.hypot(event.clientX - start.clientX, event.clientY - start.clientY) > STILL;
  if (!press.isDrag) return;
  press.last = event;
  if (!node) return camera.pan(event.clientX - last.clientX, event.clientY - last.clientY);
  const [child, { x, y }] = [nodeAt(event, node), camera.onSheet(event)];
  gesture.arrow = child ? [node.id, child.id] : null;
  gesture.moved = child ? null : { id: node.id, x: node.x + x - from.x, y: node.y + y - from.y };
  draw();
}

function finish(event) {
  if (!press) return;
  const [{ node, isDrag }, { arrow, moved }] = [press, gesture];
  [press, gesture.arrow, gesture.moved] = [null, null, null];
  if (event.type === "pointercancel") draw();
  else if (isDrag && arrow) edits.addArrow(...arrow);
  else if (moved) edits.moveNode(moved.id, moved.x, moved.y);
  else if (!node && !isDrag) edits.choose(null);
  if (node) elementOf(state.chosen)?.focus({ preventScroll: true });
}

// `point` gets the id of the node under the pointer, or null, and `rename` is called when a name is to be typed.
export function followPointer(diagram, point, rename) {
  diagram.addEventListener("pointerdown", begin);
  diagram.addEventListener("pointermove", (event) => (press ? drag(event) : point(nodeAt(event)?.id ?? null)));
  for (const kind of ["pointerup", "pointercancel"]) diagram.addEventListener(kind, finish);
  diagram.addEventListener("dblclick", (event) => {
    if (state.view === "tree") return;
    if (!nodeAt(event)) edits.addNode(camera.onSheet(event).x, camera.onSheet(event).y);
    rename();
  });
  const turn = (event) => {
    event.preventDefault();
    camera.zoom(Math.exp(-Math.max(-0.4, Math.min(event.deltaY / (event.deltaMode ? 20 : 400), 0.4))), event);
  };
  diagram.addEventListener("wheel", turn, { passive: false });
}
