// A hit's observed spectrum above its predicted one, with its fragment map and mass errors.

function unpacked(text, Type, start, stop) {
  const [first, last] = [start, stop].map((at) => at * Type.BYTES_PER_ELEMENT);
  const decoded = atob(text.slice(Math.floor(first / 3) * 4, Math.ceil(last / 3) * 4));
  const bytes = Uint8Array.from(decoded.slice(first % 3, (first % 3) + last - first), (c) =>
    c.charCodeAt(0),
  );
  return Array.from(new Type(bytes.buffer));
}

function spectrumPair(spectra, row) {
  const side = ({ offsets, mz, root }) => {
    const roots = unpacked(root, Uint8Array, offsets[row], offsets[row + 1]);
    const places = unpacked(mz, Float32Array, offsets[row], offsets[row + 1]);
    return places.map((place, at) => ({ mz: place, root: roots[at] / 255 }));
  };
  const [observed, predicted] = [side(spectra.observed), side(spectra.predicted)];
  const span = spectra.predicted.offsets.slice(row, row + 2);
  const ions = unpacked(spectra.ion, Uint16Array, ...span);
  const partners = unpacked(spectra.partner, Int16Array, ...span);
  const emitted = unpacked(spectra.emitted, Int8Array, ...span);
  predicted.forEach((peak, at) => {
    Object.assign(peak, {
      ion: spectra.ionNames[ions[at]],
      emitted: emitted[at],
      partner: observed[partners[at]],
    });
    if (peak.partner) Object.assign(peak.partner, { ion: peak.ion, partner: peak });
  });
  return { observed, predicted };
}

// Several peptides of one spectrum, each in its colour. A peak that two explain has the first's.
function overlaid(pairs, colours) {
  const observed = new Map();
  const predicted = pairs.flatMap((pair, at) => {
    for (const peak of [...pair.observed, ...pair.predicted]) peak.colour = colours[at];
    for (const peak of pair.observed)
      if (!observed.get(peak.mz)?.partner) observed.set(peak.mz, peak);
    return pair.predicted;
  });
  return { observed: [...observed.values()], predicted };
}

const SERIES = { b: "b-ion", c: "b-ion", y: "y-ion", z: "y-ion" };
const ionColour = ({ ion, colour }) => colour ?? SERIES[ion[0]] ?? "other-ion";

function ionText(ion) {
  const [name, charge] = ion.split("^");
  const subscripts = name.replace(/-.*/, (loss) =>
    loss.replace(/\d/g, (digit) => "₀₁₂₃₄₅₆₇₈₉"[digit]),
  );
  return subscripts.replace("-", "−") + (charge ? `${"⁰¹²³⁴⁵⁶⁷⁸⁹"[charge] ?? `^${charge}`}⁺` : "");
}

// The sequence, with a hook at each bond whose b, c, y or z ion was matched.
function fragmentMap(peptidoform, pair) {
  const ions = (pair?.predicted ?? [])
    .filter((peak) => peak.partner)
    .map((peak) => peak.ion.replace(/\^.*|\+.*/, "").replace(/^c/, "b").replace(/^z/, "y"));
  const [, start, body, end] = peptidoform.match(/^((?:\{[^}]*\})?(?:\[[^\]]*\])+-|\{[^}]*\})?(.*?)(-(?:\[[^\]]*\])+)?$/s);
  const residues = body.match(/[^[](?:\[[^\]]*\])*/g) ?? [];
  const terminus = (text) => text && html("small", {}, text);
  const letters = residues.map((residue, at) => {
    const marks = [
      residue.length > 1 && "modified",
      ions.includes(`b${at + 1}`) && "b-cut",
      ions.includes(`y${residues.length - at}`) && "y-cut",
    ];
    return html("span", { class: marks.filter(Boolean).join(" "), title: residue }, residue[0]);
  });
  return html("div", { class: "sequence" }, terminus(start), letters, terminus(end));
}

// Strongest peak first. A label rises until it is clear of the others, or is left to the tooltip,
// as are those of weak minor ions until a zoom makes room.
function peakLabels(peaks, across, height) {
  const taken = [];
  const label = (peak, rank) => {
    const text = ionText(peak.ion);
    const [x, tip, half] = [across(peak.mz), height(peak), 3.1 * text.length + 1];
    const isClear = (y) =>
      y > 10 &&
      !taken.some((old) => Math.abs(old.x - x) < old.half + half && Math.abs(old.y - y) < 12);
    const rises = /^[bcyz][\d^]+$/.test(peak.ion) ? [4, 17, 30, 43] : rank < 20 ? [4] : [];
    const y = rises.map((rise) => tip - rise).find(isClear);
    if (y === undefined) return null;
    taken.push({ x, y, half });
    return [
      svg("line", { class: "leader", x1: x, x2: x, y1: tip, y2: y + 4 }),
      svg("text", { class: `ion ${ionColour(peak)}`, x, y }, text),
    ];
  };
  return peaks
    .filter((peak) => peak.partner)
    .sort((a, b) => b.root - a.root)
    .map(label);
}

function mirrorPlot(pair, { unit, rooted }) {
  const [width, left, right, middle, reach, strip] = [900, 62, 16, 160, 140, 345];
  const all = [...pair.observed, ...pair.predicted.filter((peak) => peak.emitted >= 0)].map(
    (peak) => peak.mz,
  );
  const whole = [Math.min(...all) - 25, Math.max(...all) + 25];
  const error = (peak) => (peak.partner.mz - peak.mz) * (unit === "ppm" ? 1e6 / peak.mz : 1);
  const size = (peak) => Math.max(1, reach * (rooted ? peak.root : peak.root ** 2));
  const widest = Math.max(
    1e-9,
    ...pair.predicted.filter((peak) => peak.partner).map((peak) => Math.abs(error(peak))),
  );
  const picture = svg("svg", {
    class: "mirror",
    viewBox: `0 0 ${width} 405`,
    role: "img",
    "aria-label": "Mirror plot",
  });
  const band = svg("rect", { class: "band", y: middle - reach, height: 2 * reach, width: 0 });
  let range = whole;
  let dragged = null;

  function tooltip(peak) {
    const predicted = peak.emitted === undefined ? peak.partner : peak;
    const facts = [`m/z ${peak.mz.toFixed(4)}`, `${percent(peak.root ** 2)} of the base peak`];
    if (predicted) facts.unshift(ionText(predicted.ion));
    if (predicted?.partner) facts.push(`error ${brief(error(predicted))} ${unit}`);
    if (predicted)
      facts.push(
        predicted.emitted < 0
          ? "outside the observed range"
          : `emitted with probability ${predicted.emitted}%`,
      );
    return svg("title", {}, facts.join("\n"));
  }

  function draw() {
    const across = linear(range, [left, width - right]);
    const [observed, predicted] = [pair.observed, pair.predicted].map((peaks) =>
      peaks.filter((peak) => peak.mz >= range[0] && peak.mz <= range[1]),
    );
    const stick = (sign) => (peak) => {
      const x = across(peak.mz);
      const colour = peak.partner ? ionColour(peak) : "unmatched";
      return svg(
        "line",
        { class: `peak ${colour}`, x1: x, x2: x, y1: middle, y2: middle + sign * size(peak) },
        tooltip(peak),
      );
    };
    const level = (y, kind, text) => [
      svg("line", { class: kind, x1: left, x2: width - right, y1: y, y2: y }),
      svg("text", { class: "end", x: left - 6, y: y + 4 }, text),
    ];
    const matchedLast = (peaks) =>
      [...peaks].sort((a, b) => Boolean(a.partner) - Boolean(b.partner));
    picture.replaceChildren();
    filled(picture, {}, [
      [-1, -0.5, 0.5, 1].map((at) =>
        level(middle + at * reach, "grid", percent(Math.abs(at) ** (rooted ? 2 : 1))),
      ),
      [-1, 0, 1].map((at) =>
        level(
          strip - 22 * at,
          at ? "grid" : "mark",
          signed(String(Number((at * widest).toPrecision(2)))),
        ),
      ),
      ticks(range, 14).map((mz) => svg("text", { x: across(mz), y: 386 }, String(mz))),
      svg("text", { x: width / 2, y: 402 }, "m/z"),
      [
        ["observed", middle - reach / 2],
        ["predicted", middle + reach / 2],
        [`error, ${unit}`, strip],
      ].map(([text, y]) => svg("text", { transform: `translate(11 ${y}) rotate(-90)` }, text)),
      matchedLast(observed).map(stick(-1)),
      matchedLast(predicted).map(stick(1)),
      level(middle, "axis", "0"),
      peakLabels(observed, across, (peak) => middle - size(peak)),
      predicted
        .filter((peak) => peak.partner)
        .map((peak) =>
          svg(
            "circle",
            {
              class: `error ${ionColour(peak)}`,
              cx: across(peak.mz),
              cy: strip - (22 * error(peak)) / widest,
              r: 1.5 + 2 * peak.partner.root,
            },
            tooltip(peak),
          ),
        ),
      band,
    ]);
  }

  function place(event) {
    const box = picture.getBoundingClientRect();
    return Math.max(
      left,
      Math.min(width - right, ((event.clientX - box.left) * width) / box.width),
    );
  }

  function endDrag() {
    dragged = null;
    band.setAttribute("width", 0);
  }

  function zoom(next) {
    range = next;
    draw();
  }

  draw();
  return filled(
    picture,
    {
      pointerdown: (event) => (dragged = place(event)),
      pointermove(event) {
        if (dragged !== null)
          filled(
            band,
            { x: Math.min(dragged, place(event)), width: Math.abs(place(event) - dragged) },
            [],
          );
      },
      pointerup(event) {
        const ends = [dragged ?? place(event), place(event)].sort((a, b) => a - b);
        endDrag();
        if (ends[1] - ends[0] > 4) zoom(ends.map(linear([left, width - right], range)));
      },
      pointerleave: endDrag,
      dblclick: () => zoom(whole),
    },
    [],
  );
}
