// Shows one series' latest values and its forecast, as its name is typed.
(() => {
  const { times, series } = JSON.parse(document.getElementById("forecasts").textContent);
  const byName = new Map(series);
  const [input, names, found] = ["lookup", "names", "found"].map((id) => document.getElementById(id));
  const [WIDTH, HEIGHT, MARGIN, MOST_OFFERED] = [720, 220, 70, 20];

  function element(tag, ...children) {
    const made = document.createElement(tag);
    made.append(...children);
    return made;
  }

  function shape(tag, attributes, ...children) {
    const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
    made.append(...children);
    return made;
  }

  function chart(past, means, lower, upper) {
    const all = [...past, ...lower, ...upper].filter((value) => value !== null);
    const [least, most] = [Math.min(...all), Math.max(...all)];
    const x = (step) => MARGIN + ((WIDTH - MARGIN - 5) * step) / (past.length + means.length - 1);
    const y = (value) => 10 + ((HEIGHT - 20) * (most - value)) / (most - least || 1);
    const points = (values, first) => values.flatMap((value, k) => (value === null ? [] : [`${x(first + k)},${y(value)}`]));
    const band = [...points(lower, past.length), ...points(upper, past.length).reverse()];
    return shape(
      "svg",
      { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": "The latest values and the forecast" },
      shape("polygon", { class: "band", points: band.join(" ") }),
      shape("polyline", { class: "past", points: points(past, 0).join(" ") }),
      shape("polyline", { class: "ahead", points: points(means, past.length).join(" ") }),
      ...[least, most].map((value) => shape("text", { x: MARGIN - 6, y: y(value) + 4 }, String(value))),
    );
  }

  function table(first, means, lower, upper) {
    const row = (tag, cells) =>
      element("tr", ...cells.map((cell, k) => Object.assign(element(tag, String(cell ?? "")), { className: k ? "number" : "" })));
    const rows = means.map((mean, k) => row("td", [times[first + k], mean, lower[k], upper[k]]));
    return element("table", row("th", ["time", "forecast", "95% from", "to"]), ...rows);
  }

  function show() {
    const text = input.value.toLowerCase();
    const offered = series.filter(([name]) => name.toLowerCase().includes(text)).slice(0, MOST_OFFERED);
    names.replaceChildren(...offered.map(([name]) => new Option("", name)));
    const name = byName.has(input.value) || offered.length !== 1 ? input.value : offered[0][0];
    if (!byName.has(name)) {
      found.replaceChildren(text && !offered.length ? element("p", "No series here has that name.") : "");
      return;
    }
    const [model, first, past, ...figures] = byName.get(name);
    found.replaceChildren(element("h3", name), element("p", model), chart(past, ...figures), table(first, ...figures));
  }

  input.addEventListener("input", show);
  show();
})();
