// Draws a node's rings and wedges, with the geometry of rings.py. The report and the editor share it.
export const shading = (ratio) => (ratio === null ? 0 : (ratio - 1) / (ratio + 1));
export const tint = (shade) => (shade > 0 ? "var(--red)" : "var(--blue)");
export const shown = (value) => (value === null ? "none" : String(Number(value.toPrecision(4))));

export function add(parent, tag, attributes) {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return parent.appendChild(element);
}

function wedge(group, outer, inner, shade) {
  const at = (radius) => `${-radius * Math.sin(Math.PI * shade)} ${-radius * Math.cos(Math.PI * shade)}`;
  const [out, back] = shade > 0 ? [0, 1] : [1, 0];
  const d = `M0 ${-outer}A${outer} ${outer} 0 0 ${out} ${at(outer)}L${at(inner)}A${inner} ${inner} 0 0 ${back} 0 ${-inner}Z`;
  add(group, "path", { d, fill: tint(shade), class: "wedge" });
}

// Each ring is [resolved before, resolved after, colour, size ratio], from the outside in. `total` is resolved in all.
export function drawRings(group, size, rings, total, hasWedges) {
  const radius = (resolved) => size * Math.sqrt(Math.max(0, 1 - resolved));
  add(group, "circle", { r: size, fill: "var(--grey)" });
  for (const [before, after, fill, ratio] of rings) {
    add(group, "circle", { r: radius(before), fill, class: "ring" });
    if (hasWedges && shading(ratio)) wedge(group, radius(before), radius(after), shading(ratio));
    add(group, "circle", { r: radius(after), fill: "var(--grey)" }); // Rounds that are left out stay grey.
  }
  add(group, "circle", { r: radius(total), fill: "var(--dark)", class: "centre" });
}
