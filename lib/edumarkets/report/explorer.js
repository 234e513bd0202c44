// Draws each explorer on the page that has not been drawn yet.
document.querySelectorAll(".explorer:empty").forEach((root) => {
  const { rows, controls, x, y, series, colours, source } = JSON.parse(root.dataset.chart);
  const distinct = (name) => [...new Set(rows.map((row) => row[name]))];
  const show = (value) =>
    typeof value === "number"
      ? value.toLocaleString("en", { maximumSignificantDigits: 4, useGrouping: Math.abs(value) > 9999 })
      : String(value);
  const add = (parent, tag, attributes = {}, text = "") => {
    const node = parent.closest("svg") || tag === "svg"
      ? document.createElementNS("http://www.w3.org/2000/svg", tag)
      : document.createElement(tag);
    Object.entries(attributes).forEach(([name, value]) => node.setAttribute(name, value));
    node.textContent = text;
    return parent.appendChild(node);
  };
  const ticks = (low, high) => {
    const rough = (high - low || 1) / 5;
    const power = 10 ** Math.floor(Math.log10(rough));
    const step = power * [1, 2, 5, 10].find((multiple) => multiple * power >= rough);
    const first = Math.floor(low / step);
    const count = Math.max(2, Math.ceil(high / step) - first + 1);
    return Array.from({ length: count }, (_, i) => (first + i) * step);
  };
  const scale = (marks, from, to) => (value) =>
    from + ((value - marks[0]) / (marks.at(-1) - marks[0])) * (to - from);

  const chosen = {};
  const panel = add(root, "div", { class: "controls" });
  controls.forEach((name) => {
    const values = distinct(name);
    const numeric = typeof values[0] === "number";
    if (numeric) values.sort((a, b) => a - b);
    const label = add(panel, "label", {}, `${name} `);
    const input = add(label, numeric ? "input" : "select", numeric ? { type: "range", min: 0, max: values.length - 1, value: (values.length - 1) >> 1 } : {});
    if (!numeric) values.forEach((value, i) => add(input, "option", { value: i }, show(value)));
    const echo = add(label, "output");
    const read = () => {
      chosen[name] = values[input.value];
      echo.textContent = numeric ? show(chosen[name]) : "";
    };
    input.addEventListener("input", () => (read(), draw()));
    read();
  });

  const groups = series ? distinct(series) : [undefined];
  const colour = (group) => colours[groups.indexOf(group) % colours.length];
  const legend = add(root, "div", { class: "legend" });
  if (series) groups.forEach((group) => {
    const entry = add(legend, "span");
    add(entry, "span", { style: `color:${colour(group)}` }, "■ ");
    entry.append(show(group));
  });
  const svg = add(root, "svg", { role: "img", "aria-label": `${y} by ${x}` });
  const readout = add(root, "p", { class: "readout note", "aria-live": "polite" }, "Point at a mark to read its value.");

  const places = distinct(x);
  const lines = typeof places[0] === "number";
  const heights = distinct(y).filter((value) => value !== null);
  // One scale for every setting, so that moving a control moves the marks and not the axis.
  const yMarks = ticks(Math.min(...heights, lines ? Infinity : 0), Math.max(...heights, lines ? -Infinity : 0));

  function draw() {
    const width = Math.max(root.clientWidth || 640, 300);
    const band = 12 * groups.length + 30;
    const height = lines ? 330 : band * places.length + 62;
    const [left, right, top, bottom] = [lines ? 56 : 16, width - 22, lines ? 26 : 4, height - 56];
    svg.replaceChildren();
    svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
    const text = (px, py, words, anchor = "middle") =>
      add(svg, "text", { x: px, y: py, "text-anchor": anchor, "font-size": 12, fill: "currentColor" }, words);
    const rule = (x1, y1, x2, y2, value) =>
      add(svg, "line", { x1, y1, x2, y2, stroke: "currentColor", opacity: value === 0 ? 0.5 : 0.12 });
    const xMarks = lines ? ticks(Math.min(...places), Math.max(...places)) : yMarks;
    const across = scale(xMarks, left, right);
    const up = scale(yMarks, bottom, top);
    xMarks.forEach((mark) => {
      rule(across(mark), top, across(mark), bottom, mark);
      text(across(mark), bottom + 16, show(mark));
    });
    text((left + right) / 2, bottom + 34, lines ? x : y);
    text(width - 2, height - 4, source, "end").setAttribute("opacity", 0.6);
    if (lines) {
      text(2, 12, y, "start");
      yMarks.forEach((mark) => {
        rule(left, up(mark), right, up(mark), mark);
        text(left - 6, up(mark) + 4, show(mark), "end");
      });
    } else places.forEach((place, i) => text(left, top + band * i + 14, show(place), "start"));

    const visible = rows.filter((row) => row[y] !== null && controls.every((name) => row[name] === chosen[name]));
    groups.forEach((group, g) => {
      const points = visible.filter((row) => row[series] === group);
      if (lines) {
        points.sort((a, b) => a[x] - b[x]);
        const path = points.map((row) => `${across(row[x])},${up(row[y])}`).join(" ");
        add(svg, "polyline", { points: path, fill: "none", stroke: colour(group), "stroke-width": 2 });
      }
      points.forEach((row) => {
        const shape = lines
          ? { cx: across(row[x]), cy: up(row[y]), r: 4 }
          : {
              x: across(Math.min(0, row[y])),
              y: top + band * places.indexOf(row[x]) + 20 + 12 * g,
              width: Math.max(1, Math.abs(across(row[y]) - across(0))),
              height: 11,
            };
        const mark = add(svg, lines ? "circle" : "rect", { ...shape, fill: colour(group), class: "mark" });
        const words = `${series ? show(group) + ", " : ""}${x} ${show(row[x])}: ${show(row[y])}`;
        add(mark, "title", {}, words);
        mark.addEventListener("pointerenter", () => (readout.textContent = words));
      });
    });
  }
  draw();
  new ResizeObserver(() => requestAnimationFrame(draw)).observe(panel);
});
