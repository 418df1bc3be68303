// Shows one series' latest values and its forecast, as its name is typed.
(() => {
  const { times, entries } = JSON.parse(document.getElementById("forecasts").textContent);
  const [input, found] = ["lookup", "found"].map((id) => document.getElementById(id));
  const [WIDEST, HEIGHT, TOP, BOTTOM, LETTER, MOST_OFFERED] = [860, 260, 30, 26, 7.5, 12];
  // Case, accents, spacing and the order of the words do not matter.
  const wordsOf = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().split(/\s+/).filter(Boolean);
  const keyOf = (text) => wordsOf(text).sort().join(" ");
  const keys = entries.map(([name]) => keyOf(name));
  const isPlain = (value) => value === 0 || (Math.abs(value) >= 1e-6 && Math.abs(value) < 1e15);
  const written = (value) => (value === null ? "" : isPlain(value) ? value.toLocaleString("en-US", { maximumSignificantDigits: 15 }) : value.toExponential(5));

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

  // A few round numbers in this range.
  function ticksOf(least, most) {
    if (least === most) return [least];
    const power = 10 ** Math.floor(Math.log10((most - least) / 4));
    const stride = power * [1, 2, 5, 10].find((each) => (most - least) / (each * power) <= 5);
    const first = Math.ceil(least / stride);
    return Array.from({ length: Math.floor(most / stride) - first + 1 }, (_, k) => (first + k) * stride + 0);
  }

  function legend(left, hasPast) {
    const items = [...(hasPast ? [["past", "data"]] : []), ["ahead", "forecast"], ["band", "95% band"]];
    return items.flatMap(([kind, name], k) => {
      const x = left + 92 * k - 24 * (hasPast && k > 0);
      const mark = kind === "band" ? shape("rect", { x, y: 5, width: 16, height: 10 }) : shape("polyline", { points: `${x},10 ${x + 16},10` });
      mark.setAttribute("class", kind);
      return [mark, shape("text", { x: x + 21, y: 14 }, name)];
    });
  }

  function chart(first, past, means, lower, upper) {
    const all = [...past, ...means, ...lower, ...upper].filter((value) => value !== null);
    const [least, most] = [all.reduce((a, b) => Math.min(a, b)), all.reduce((a, b) => Math.max(a, b))];
    const [width, ticks, last] = [Math.min(found.clientWidth, WIDEST), ticksOf(least, most), past.length + means.length - 1];
    const left = 10 + LETTER * Math.max(...ticks.map((value) => written(value).length));
    const x = (step) => left + (width - left - 8) * (last ? step / last : 0.5);
    const y = (value) => TOP + (HEIGHT - TOP - BOTTOM) * (most > least ? (most - value) / (most - least) : 0.5);
    // A single step is drawn with a little width.
    const xs = (values, step) => (values.length > 1 ? [x(step)] : [x(step) - 4, x(step) + 4]);
    const points = (values, start) => values.flatMap((value, k) => (value === null ? [] : xs(values, start + k).map((each) => `${each},${y(value)}`)));
    const band = [...points(lower, past.length), ...points(upper, past.length).reverse()];
    const gaps = Math.min(Math.max(Math.floor((width - left) / (1.8 * LETTER * times[first].length + 20)), 1), last);
    const dates = Array.from({ length: gaps + 1 }, (_, k) => {
      const step = gaps ? Math.round((k * last) / gaps) : 0;
      const anchor = k === 0 ? "start" : k === gaps ? "end" : "middle";
      return shape("text", { x: x(step), y: HEIGHT - 6, "text-anchor": anchor }, times[first - past.length + step]);
    });
    return shape(
      "svg",
      { width, viewBox: `0 0 ${width} ${HEIGHT}`, role: "img", "aria-label": "The latest values and the forecast" },
      ...ticks.map((value) => shape("line", { x1: left, x2: width, y1: y(value), y2: y(value) })),
      shape("polygon", { class: "band", points: band.join(" ") }),
      shape("polyline", { class: "past", points: points(past, 0).join(" ") }),
      shape("polyline", { class: "ahead", points: points(means, past.length).join(" ") }),
      ...ticks.map((value) => shape("text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, written(value))),
      ...dates,
      ...legend(Math.min(left, width - 250), past.length > 0),
    );
  }

  function table(first, means, lower, upper) {
    const row = (tag, cells) => element("tr", ...cells.map((cell, k) => Object.assign(element(tag, cell), { className: k ? "number" : "" })));
    const rows = means.map((mean, k) => row("td", [times[first + k], ...[mean, lower[k], upper[k]].map(written)]));
    return element("table", row("th", ["time", "forecast", "95% from", "to"]), ...rows);
  }

  function details([name, notes, score, first, past, ...figures]) {
    const tested = score ? [`In the back-test its scaled error (MASE) was ${score[0]}, and the naive forecast's ${score[1]}.`] : [];
    const words = [element("h3", name), ...[...notes, ...tested].map((text) => element("p", text))];
    return figures[0][0] === null ? [...words, element("p", "It has no forecast.")] : [...words, chart(first, past, ...figures), table(first, ...figures)];
  }

  function offers(matches) {
    const button = ([name]) => Object.assign(element("button", name), { onclick: () => show((input.value = name)) });
    const rest = matches.length > MOST_OFFERED ? [`and ${written(matches.length - MOST_OFFERED)} more`] : [];
    return element("p", ...matches.slice(0, MOST_OFFERED).map(button), ...rest);
  }

  function show(text) {
    const [words, key] = [wordsOf(text), keyOf(text)];
    const matches = entries.filter((_, k) => words.every((word) => keys[k].includes(word)));
    const rivals = [entries.filter(([name]) => name === text), entries.filter((_, k) => keys[k] === key), matches];
    const best = words.length && rivals.find((each) => each.length === 1)?.[0];
    const others = matches.filter((each) => each !== best);
    if (!matches.length) found.replaceChildren(element("p", "No series here has that name."));
    else found.replaceChildren(...(others.length ? [offers(others)] : []), ...(best ? details(best) : []));
  }

  input.addEventListener("input", () => show(input.value));
  for (const event of ["resize", "beforeprint"]) window.addEventListener(event, () => show(input.value));
  show(input.value);
})();
