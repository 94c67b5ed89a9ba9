// Cards on what the sample holds: modifications, mass shifts, amounts, and the gradient.

function chooser(label, names, chosen, change) {
  const options = names.map((name, at) => html("option", { selected: at === chosen ? "" : null }, name));
  return html("select", { "aria-label": label, change }, options);
}

function modificationsCard(data) {
  const total = acceptedTotal(data);
  const rows = data.modifications.map(([name, site, hits]) => [
    name,
    site,
    meter(hits / total),
    count(hits),
    `${fixed(1)((100 * hits) / total)}%`,
  ]);
  return card(
    "PSMs with each modification",
    rows.length ? `${acceptedName(data)}.` : "No accepted PSM is modified.",
    rows.length > 0 && plainTable(["Modification", "Site", "", "PSMs", "Share"], rows, 3),
  );
}

function shiftCards({ shifts, run }) {
  if (!shifts) return [];
  const named = (at) => shifts.explanation?.[at];
  const sign = (mass) => (mass > 0 ? "+" : "") + fixed(4)(mass);
  const rows = shifts.mass_shift.map((mass, at) => [
    sign(mass),
    named(at) ?? MISSING,
    shifts.residues?.[at]?.slice(0, 3).join(", ") || MISSING,
    count(shifts.psms[at]),
  ]);
  const series = [{ kind: "sticks", name: "PSMs", x: shifts.mass_shift, y: shifts.psms, colour: "first" }];
  const axes = { xLabel: "Mass shift, Da", yLabel: "Accepted PSMs", xRange: run.settings.open_range };
  return [
    card(
      "Mass shifts",
      "The peaks of the histogram of shifts. Unshifted PSMs are left out.",
      chart({ series, counts: true, ...axes }),
    ),
    card("Commonest shifts", null, plainTable(["Da", "Explanation", "On", "PSMs"], rows, 3)),
  ];
}

function median(values) {
  const sorted = [...values].sort((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

function correlation(x, y) {
  const [dx, dy] = [x, y].map((values) => {
    const mean = sum(values) / values.length;
    return values.map((value) => value - mean);
  });
  const dot = (a, b) => sum(a.map((value, at) => value * b[at]));
  return dot(dx, dy) / Math.sqrt(dot(dx, dx) * dot(dy, dy));
}

function comparisonCard({ amounts, groups }, names) {
  const plot = html("div");
  const choices = ["Across", "Up"].map((label, at) => chooser(label, names, at, draw));

  function draw() {
    const [a, b] = choices.map((choice) => choice.selectedIndex);
    const rows = groups.score.flatMap((_, row) =>
      amounts.logs[a][row] === null || amounts.logs[b][row] === null ? [] : row,
    );
    if (!rows.length) return plot.replaceChildren("No protein group was measured in both.");
    const [x, y] = [a, b].map((sample) => rows.map((row) => amounts.logs[sample][row]));
    const range = [Math.min(...x, ...y) - 0.1, Math.max(...x, ...y) + 0.1];
    const tips = rows.map(
      (row, at) =>
        `${distinct(groups.genes?.[row]) || leadName(groups, row)}: ratio ${brief(10 ** (y[at] - x[at]))}`,
    );
    const r = correlation(x, y);
    const ratio = 10 ** median(y.map((value, at) => value - x[at]));
    plot.replaceChildren(
      chart({
        series: [
          { kind: "dashed", x: range, y: range, colour: "unmatched" },
          { kind: "dots", x, y, tips, colour: "first" },
        ],
        yRange: range,
        xLabel: `log₁₀ ${names[a]}`,
        yLabel: `log₁₀ ${names[b]}`,
      }),
      html(
        "p",
        { class: "caption" },
        `${count(rows.length)} groups in both. Median ratio ${brief(ratio)}${Number.isFinite(r) ? `, correlation of the logs ${fixed(3)(r)}` : ""}.`,
      ),
    );
  }

  draw();
  return card("One sample against another", null, html("div", { class: "controls" }, choices), plot);
}

function quantityCards(data) {
  const { logs, samples, sampleCount } = data.amounts;
  const names = samples.map(baseName);
  const measured = logs.map((column) => column.filter((log) => log !== null));
  const most = Math.max(...measured.map((values) => values.length));
  const rows = measured.map((values, at) => [
    names[at],
    meter(values.length / most),
    count(values.length),
    values.length ? (10 ** median(values)).toExponential(2) : MISSING,
  ]);
  const rest = sampleCount > names.length ? ` These are the first of ${count(sampleCount)} samples.` : "";
  return [
    names.length > 1 && comparisonCard(data, names),
    card(
      "Protein groups measured",
      `Normalised intensities of the listed groups.${rest}`,
      plainTable(["Sample", "", "Groups", "Median"], rows, 2),
    ),
  ];
}

function gradientCards(data) {
  const { minutes, files, hits, errors } = data.gradient;
  const plots = html("div");
  const choice = chooser("File", ["All files", ...files.map(baseName)], 0, draw);
  const [xLabel, xRange] = ["Retention time, min", [minutes[0], minutes.at(-1)]];

  function draw() {
    const at = choice.selectedIndex;
    const bins = errors[at].flatMap((error, bin) => (error === null ? [] : bin));
    const x = bins.map((bin) => (minutes[bin] + minutes[bin + 1]) / 2);
    const y = bins.map((bin) => errors[at][bin]);
    const reach = 1.1 * Math.max(0, ...y.map(Math.abs)) || 1;
    const unit = data.precursor?.unit;
    plots.replaceChildren(
      grid(
        card(
          "Identifications along the gradient",
          null,
          chart({
            series: [{ kind: "bars", name: acceptedName(data), x: minutes, y: hits[at], colour: "first" }],
            counts: true,
            xLabel,
            yLabel: "PSMs",
          }),
        ),
        bins.length > 0 &&
          card(
            "Precursor error along the gradient",
            "A slope is a drift of the calibration.",
            chart({
              series: [{ kind: "dots", name: "Mean", x, y, colour: "first" }],
              xRange,
              yRange: [-reach, reach],
              xLabel,
              yLabel: `Observed − calculated, ${unit}`,
            }),
          ),
        filesCard(data),
      ),
    );
  }

  draw();
  return [files.length > 1 && html("div", { class: "controls" }, choice), plots];
}

function runsCard({ run }) {
  const link = (name) => html("a", { href: `runs/${encodeURIComponent(name)}/report.html` }, name);
  const rows = Object.entries(run.runs).map(([name, { spectra_with_hit: hits, accepted }]) => [
    link(name),
    count(hits),
    ...LEVELS.map(([level]) => count(accepted["1%"]?.[level])),
  ]);
  return card(
    "Each run, at its own 1% FDR",
    "The links work while this page is in the batch's folder.",
    plainTable(["Run", "Spectra with a hit", ...LEVELS.map(([, name]) => name)], rows),
  );
}

function choicesCard({ run }) {
  const rows = run.choices.map(({ setting, value, evidence }) => [
    html("code", { class: "whole" }, String(setting).replaceAll("_", "-")),
    html("code", {}, settingText(value)),
    settingText(evidence),
  ]);
  return html("div", { class: "card" }, plainTable(["Setting", "Value", "Evidence"], rows, 3));
}
