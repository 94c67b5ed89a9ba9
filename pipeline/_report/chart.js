// Charts of lines, dots and histograms, with a read-out under the pointer.

function linear([from, to], [start, end]) {
  return (value) => start + ((value - from) * (end - start)) / (to - from || 1);
}

function ticks([low, high], wanted, least = 0) {
  const rough = Math.max((high - low) / wanted || 1, least);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const values = [];
  for (let at = Math.ceil(low / step - 1e-9); at * step <= high + step * 1e-9; at++) {
    values.push(Number((at * step).toPrecision(12)));
  }
  return values;
}

function tickText(value) {
  if (Math.abs(value) >= 1e6) return `${brief(value / 1e6)}M`;
  return Math.abs(value) >= 1e4 ? `${brief(value / 1e3)}k` : signed(String(value));
}

function legend(entries) {
  const key = ({ name, colour }) => html("span", {}, html("i", { class: colour }), name);
  return html("div", { class: "legend" }, entries.filter((entry) => entry.name).map(key));
}

function seriesShape({ kind, x, y, colour, tips }, across, up) {
  if (kind === "dots") {
    const r = x.length > 200 ? 1.6 : 2.6;
    const dot = (at, i) =>
      svg("circle", { cx: across(at), cy: up(y[i]), r }, tips && svg("title", {}, tips[i]));
    return svg("g", { class: `dots ${colour}` }, x.map(dot));
  }
  if (kind === "sticks") {
    const stick = (at, i) => `M${across(at).toFixed(1)},${up(0)}V${up(y[i]).toFixed(1)}`;
    return svg("path", { class: `line ${colour}`, d: x.map(stick).join("") });
  }
  const points =
    kind === "bars"
      ? [
          [x[0], 0],
          ...y.flatMap((top, i) => [
            [x[i], top],
            [x[i + 1], top],
          ]),
          [x.at(-1), 0],
        ]
      : x.map((at, i) => [at, y[i]]);
  const path = points.map(([a, b]) => `${across(a).toFixed(1)},${up(b).toFixed(1)}`).join(" ");
  return svg("polyline", { class: `${kind} ${colour}`, points: path });
}

// A series is {kind: line, dashed, dots, sticks or bars, x, y, colour, name}. Bars give their edges
// as x, and dots may have `tips`. A range that is not given follows from the series.
function chart({ series, xLabel, yLabel, xText = tickText, marks = [], counts = false, ...ranges }) {
  const [width, height, left, right, head, foot] = [400, 240, 50, 12, 14, 38];
  const xs = series.flatMap((each) => each.x);
  const xRange = ranges.xRange ?? [Math.min(...xs), Math.max(...xs)];
  const yRange = ranges.yRange ?? [0, 1.06 * Math.max(...series.flatMap((each) => each.y)) || 1];
  const across = linear(xRange, [left, width - right]);
  const up = linear(yRange, [height - foot, head]);
  const rule = (x, kind) => svg("line", { class: kind, x1: x, x2: x, y1: head, y2: height - foot });
  const pointer = rule(-9, "pointer");
  const keys = legend(series);
  const reading = html("div", { class: "reading" });

  function read(event) {
    const box = event.currentTarget.getBoundingClientRect();
    const x = linear(
      [left, width - right],
      xRange,
    )(((event.clientX - box.left) * width) / box.width);
    const nearest = series
      .filter((each) => each.name && each.y.length)
      .map((each) => {
        const places = each.y.map((_, i) =>
          each.kind === "bars" ? (each.x[i] + each.x[i + 1]) / 2 : each.x[i],
        );
        const gaps = places.map((place) => Math.abs(place - x));
        const i = gaps.indexOf(Math.min(...gaps));
        return { place: places[i], text: `${each.name} ${(counts ? count : brief)(each.y[i])}` };
      });
    if (!nearest.length) return;
    const { place } = nearest[0];
    for (const end of ["x1", "x2"]) pointer.setAttribute(end, across(place));
    const texts = nearest.map((each) => each.text).join(", ");
    reading.textContent = `At ${xText(Number(place.toPrecision(series[0].kind === "sticks" ? 6 : 3)))}: ${texts}`;
  }

  const picture = svg(
    "svg",
    {
      viewBox: `0 0 ${width} ${height}`,
      role: "img",
      "aria-label": `${yLabel} against ${xLabel}`,
      pointermove: read,
    },
    ticks(yRange, 5, counts ? 1 : 0).map((value) => [
      svg("line", {
        class: value ? "grid" : "axis",
        x1: left,
        x2: width - right,
        y1: up(value),
        y2: up(value),
      }),
      svg("text", { x: left - 6, y: up(value) + 4, class: "end" }, tickText(value)),
    ]),
    ticks(xRange, 8).map((value) =>
      svg("text", { x: across(value), y: height - foot + 15 }, xText(value)),
    ),
    svg("text", { x: (left + width - right) / 2, y: height - 4 }, xLabel),
    svg("text", { transform: `translate(11 ${(head + height - foot) / 2}) rotate(-90)` }, yLabel),
    series.map((each) => seriesShape(each, across, up)),
    marks
      .filter(({ x }) => x >= xRange[0] && x <= xRange[1])
      .map(({ x, text }) => [
        rule(across(x), "mark"),
        svg("text", { x: across(x), y: head - 4 }, text),
      ]),
    pointer,
  );
  return html("div", { class: "chart" }, keys, picture, reading);
}
