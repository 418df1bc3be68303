// Which part of the sheet is in sight.

const [LEAST, MOST, MARGIN] = [0.03, 4, 40];
const sheet = document.getElementById("sheet");
const frame = () => sheet.ownerSVGElement.getBoundingClientRect();
let [left, top, scale] = [0, 0, 1];

export function pan(across, down) {
  [left, top] = [left + across, top + down];
  sheet.setAttribute("transform", `translate(${left} ${top}) scale(${scale})`);
}

export function onSheet({ clientX, clientY }) {
  return { x: (clientX - frame().left - left) / scale, y: (clientY - frame().top - top) / scale };
}

export const middle = () => ({ clientX: frame().left + frame().width / 2, clientY: frame().top + frame().height / 2 });

export function zoom(factor, around = middle()) {
  const [{ x, y }, before] = [onSheet(around), scale];
  scale = Math.min(Math.max(scale * factor, LEAST), MOST);
  pan(x * (before - scale), y * (before - scale));
}

export function showAll() {
  const [box, { width, height }] = [sheet.getBBox(), frame()];
  scale = Math.max(Math.min((width - 2 * MARGIN) / box.width, (height - 2 * MARGIN) / box.height, 1), LEAST);
  [left, top] = box.width ? [width / 2 - scale * (box.x + box.width / 2), height / 2 - scale * (box.y + box.height / 2)] : [0, 0];
  pan(0, 0);
}

export function reveal({ x, y }) {
  const inside = (place, length) => Math.min(Math.max(place, 2 * MARGIN), length - 2 * MARGIN) - place;
  pan(inside(left + scale * x, frame().width), inside(top + scale * y, frame().height));
}
