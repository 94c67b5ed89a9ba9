// The sections of the page, top to bottom.

const LEVELS = [
  ["psms", "PSMs", "psms"],
  ["peptides", "Peptides", "peptides"],
  ["protein_groups", "Protein groups", "proteins"],
];
const COLOURS = ["first", "second", "third", "fourth"];

const acceptedName = ({ fdr }) => (fdr === null ? "All targets" : `Accepted at ${percent(fdr)}`);
const grid = (...cards) => html("div", { class: "grid-of-cards" }, cards);
const acceptedTotal = ({ accepted }) =>
  sum(accepted.filter(([column]) => column === "file").map(([, , hits]) => hits));

function warnings({ run }) {
  const line = ({ message, suggestion }) =>
    html(
      "p",
      { class: "notice warning", role: "alert" },
      html("b", {}, "Warning: "),
      message,
      suggestion && [" Try: ", html("code", {}, suggestion)],
    );
  return (run.warnings ?? []).map(line);
}

function headline({ run }) {
  const { accepted, spectra_with_hit: withHit, targets, decoys } = run.summary;
  const tile = (name, value, note) =>
    html(
      "div",
      { class: "tile" },
      html("span", {}, name),
      html("strong", {}, count(value)),
      html("span", {}, note),
    );
  const found = accepted["1%"]
    ? LEVELS.map(([level, name]) =>
        tile(`${name} at 1% FDR`, accepted["1%"][level], `${count(accepted["5%"][level])} at 5%`),
      )
    : [tile("Target hits", targets, "not filtered"), tile("Decoy hits", decoys, "not filtered")];
  return html(
    "div",
    { class: "tiles" },
    tile("Spectra", run.spectra ?? withHit, `${count(withHit)} with a hit`),
    found,
  );
}

function shortfall({ run: { summary } }) {
  const notice = (text) => html("p", { class: "notice" }, text);
  if (!summary.accepted["1%"])
    return notice(`No q-values or error probabilities: ${summary.withheld}`);
  if (!summary.accepted["5%"].psms)
    return notice(
      "Nothing reaches 5% FDR. In a large run, check the database, the tolerances and the modifications.",
    );
  const rated = summary.proteins_withheld ? LEVELS.slice(0, -1) : LEVELS;
  const short = rated
    .filter(([level]) => !summary.accepted["1%"][level])
    .map(([, name]) => name.replace(/^P(?=[a-z])/, "p"));
  const clear = summary.clear_groups?.length
    ? " Some protein groups are clear all the same: see their PEP below."
    : "";
  return (
    short.length > 0 &&
    notice(
      `Too few ${short.join(" and ")} to reach 1% FDR, which takes 100 targets above the best decoy. 5% takes 20.${clear}`,
    )
  );
}

function fdrCard({ byFdr, fdr }) {
  if (fdr === null) return null;
  const series = LEVELS.map(([, name, table], at) => ({
    kind: "line",
    name,
    x: byFdr.grid,
    y: byFdr[table],
    colour: COLOURS[at],
  }));
  const marks = [0.01, 0.05].map((x) => ({ x, text: percent(x) }));
  return card(
    "Identifications against FDR",
    "Each level has its own q-values, from (decoys + 1) / targets.",
    chart({ series, marks, counts: true, xLabel: "q-value", yLabel: "Targets", xText: percent }),
  );
}

function scoreCard({ scores, fdr }) {
  if (!scores) return null;
  const series = [
    ["Targets", scores.targets, "first"],
    ["Decoys", scores.decoys, "decoy"],
  ].map(([name, y, colour]) => ({ kind: "bars", name, x: scores.edges, y, colour }));
  const marks =
    scores.threshold === null ? [] : [{ x: scores.threshold, text: `${percent(fdr)} FDR` }];
  return card(
    "Target and decoy scores",
    "At low scores, targets and decoys should be about as many. The end bars include all beyond them." +
      (scores.hasOthers ? " Further peptides and shifted hits are rated apart, and left out." : ""),
    chart({ series, marks, counts: true, xLabel: "Score", yLabel: "Best hits" }),
  );
}

function breakdownCard(data) {
  const further = data.accepted.some(([column, value]) => column === "component" && value > 1);
  const names = {
    ...(further && { component: (n) => `Peptide ${n} of its spectrum` }),
    charge: (z) => `Charge ${z}+`,
    missed_cleavages: (n) => `${n} missed cleavage${n === 1 ? "" : "s"}`,
    isotope_error: (n) => `Isotope error ${n}`,
  };
  const total = acceptedTotal(data);
  const rows = Object.keys(names).flatMap((name) =>
    data.accepted
      .filter(([column]) => column === name)
      .map(([, value, hits]) => [
        names[name](value),
        meter(hits / total),
        count(hits),
        `${fixed(1)((100 * hits) / total)}%`,
      ]),
  );
  return (
    total > 0 &&
    card(
      data.fdr === null ? "Target PSMs" : `PSMs at ${percent(data.fdr)} FDR`,
      null,
      plainTable(null, rows, 2),
    )
  );
}

function errorCard(title, errors, caption, data) {
  if (!errors) return null;
  const bars = (name, y, colour) => ({ kind: "bars", name, x: errors.edges, y, colour });
  const series = [
    bars(acceptedName(data), errors.accepted, "first"),
    ...(errors.decoys ? [bars("Decoys", errors.decoys, "decoy")] : []),
  ];
  const [low, median, high] = (errors.quartiles ?? []).map(brief);
  const centre = errors.quartiles
    ? `Median ${median} ${errors.unit}, middle half ${low} to ${high}. `
    : "";
  const axes = {
    xLabel: `Observed − calculated, ${errors.unit}`,
    yLabel: errors.decoys ? "Best hits" : "Matched peaks",
  };
  return card(
    title,
    centre + caption,
    chart({ series, marks: [{ x: 0, text: "" }], counts: true, ...axes }),
  );
}

function filesCard(data) {
  const accepted = new Map(
    data.accepted.filter(([column]) => column === "file").map(([, file, hits]) => [file, hits]),
  );
  const rows = data.searched.map(([file, hits]) => {
    const own = accepted.get(file) ?? 0;
    return [
      html("span", { title: file }, baseName(file)),
      meter(own / hits),
      count(hits),
      count(own),
    ];
  });
  return (
    rows.length > 0 &&
    card(
      "By file",
      `Spectra with a hit, and ${data.fdr === null ? "target" : "accepted"} PSMs.`,
      plainTable(["File", "", "Spectra", data.fdr === null ? "Targets" : "PSMs"], rows, 2),
    )
  );
}

function modelCards({ model, run }) {
  if (!model) return [];
  const charges = model.charges.map((fit, at) => ({
    ...fit,
    name: `${fit.charge}+`,
    colour: COLOURS[at % COLOURS.length],
  }));
  const seen = charges.filter(({ emission }) => emission.value.length);
  const rates = seen.flatMap(({ emission, name, colour }) => [
    { kind: "line", x: emission.value, y: emission.fitted, colour },
    { kind: "dots", x: emission.value, y: emission.observed, colour, name },
  ]);
  const shares = charges.flatMap(({ f0, f1, name, colour }) => {
    const x = f0.map((_, bin) => bin + 1);
    return [
      { kind: "dashed", x, y: f0, colour },
      { kind: "line", x, y: f1, colour, name },
    ];
  });
  const rows = charges.map(({ name, beta, mu, sigma, outliers }) => [
    name,
    fixed(2)(beta),
    fixed(2)(mu),
    ...[sigma[0], sigma.at(-1)].map(brief),
    percent(outliers),
  ]);
  return [
    seen.length > 0 &&
      card(
        "Emission against predicted intensity",
        `How often a predicted peak is seen in the accepted hits that have mirror plots (dots), and the fitted logistic model (lines).${usedLibrary(run) ? " These are the predictor's peaks, but the search scored the library's, so the two may differ." : ""}`,
        chart({
          series: rates,
          yRange: [0, 1],
          xLabel: "Predicted intensity, cleaned",
          yLabel: "Emission rate",
        }),
      ),
    card(
      "Intensities of noise and of ions",
      "f₀, of noise peaks (dashed), and f₁, of emitted ones (solid). The more they differ, the more a strong match counts.",
      chart({
        series: shares,
        xLabel: "Bin of observed intensity, weakest first",
        yLabel: "Share of peaks",
      }),
    ),
    card(
      "Parameters",
      `β is the slope of the emission's log odds and μ their typical intercept. σ is the mass error in Da at m/z 1000, for the weakest and the strongest peaks. The predictor is the ${model.predictor} one${model.adapted ? ", adapted to the data" : ""}.`,
      plainTable(["Charge", "β", "μ", "σ weak", "σ strong", "Outliers"], rows),
    ),
  ];
}

function runCards({ run }) {
  const skipped = Object.entries(run.skipped ?? {}).map(([reason, number]) => [
    reason,
    count(number),
  ]);
  const { total, ...stages } = run.seconds ?? {};
  const times = Object.entries(stages).map(([stage, seconds]) => [
    stage,
    meter(seconds / total),
    fixed(2)(seconds),
  ]);
  const inputs = (run.inputs ?? []).map(({ role, name, path, sha256 }) => [
    role,
    html("span", { title: `${path}\nSHA-256 ${sha256}` }, baseName(name ?? path)),
  ]);
  const notes =
    run.notes?.length > 0 &&
    card(
      "Notes",
      null,
      html(
        "ul",
        {},
        run.notes.map((note) => html("li", {}, note)),
      ),
    );
  return [
    html(
      "div",
      { class: "stack" },
      card("Skipped", skipped.length ? null : "Nothing was skipped.", plainTable(null, skipped)),
      notes,
      card("Inputs", null, plainTable(null, inputs, 2)),
    ),
    card(
      "Settings",
      null,
      plainTable(
        null,
        Object.entries(run.settings).map(([name, value]) => [
          name.replaceAll("_", "-"),
          settingText(value),
        ]),
        2,
      ),
    ),
    total != null &&
      card(
        "Seconds by stage",
        `${fixed(2)(total)} s in all before this report, on ${count(run.cores)} core${run.cores === 1 ? "" : "s"}.`,
        plainTable(null, times, 2),
      ),
  ];
}

function page(data) {
  const { run } = data;
  const names = (run.inputs ?? [])
    .filter(({ role }) => role === "spectra")
    .map(({ name, path }) => baseName(name ?? path));
  const fit = names.slice(0, 3).join().length > 70 ? 1 : 3;
  const more = names.length > fit ? ` and ${count(names.length - fit)} more` : "";
  const subject = names.slice(0, fit).join(", ") + more;
  const sources = (run.inputs ?? [])
    .filter(({ role }) => role !== "spectra")
    .slice(0, 3)
    .map(({ name, path }) => baseName(name ?? path));
  const { preset, precursor_tol: precursor, fragment_tol: fragment } = run.settings;
  const words = proteinWords(data);
  const hits = data.hits.score?.length > 0 && hitsTable(data, words);
  const find = { hits: hits.find };
  const peptides = hits && data.peptides.score.length > 0 && peptidesTable(data, words, find);
  find.peptides = peptides.find;
  const sections = [
    [
      "overview",
      "Overview",
      warnings(data),
      headline(data),
      shortfall(data),
      grid(fdrCard(data), scoreCard(data), breakdownCard(data)),
    ],
    run.choices?.length > 0 && ["choices", "Chosen settings", choicesCard(data)],
    run.runs && ["runs", "Runs", runsCard(data)],
    peptides && data.groups.score.length > 0 && ["proteins", "Proteins", groupsTable(data, find)],
    data.amounts && ["quantities", "Quantities", grid(quantityCards(data))],
    peptides && ["peptides", "Peptides", peptides.element],
    [
      "hits",
      "Hits",
      hits ? hits.element : html("p", { class: "notice" }, "No spectrum has a hit."),
    ],
    hits && ["modifications", "Modifications", grid(modificationsCard(data), shiftCards(data))],
    data.gradient && ["gradient", "Gradient", gradientCards(data)],
    hits && [
      "errors",
      "Mass errors",
      grid(
        errorCard("Precursor mass error", data.precursor, "Isotope errors are removed.", data),
        errorCard(
          "Fragment mass error",
          data.fragment,
          `After any recalibration, in the ${count(data.fragment?.spectra)} such hits that have mirror plots.`,
          data,
        ),
        !data.gradient && filesCard(data),
      ),
    ],
    data.model && ["model", "Model", grid(modelCards(data))],
    ["run", "Run", grid(runCards(data))],
  ].filter(Boolean);
  document.title = `${subject || run.command} · peplik`;
  filled(document.body, {}, [
    html(
      "nav",
      {},
      html("b", {}, "peplik"),
      sections.map(([id, title]) => html("a", { href: `#${id}` }, title)),
    ),
    html(
      "main",
      {},
      html("h1", {}, subject || "Results"),
      html(
        "p",
        { class: "lead" },
        [
          run.command,
          ...sources,
          preset,
          precursor && `precursors ±${precursor}`,
          fragment && `fragments ±${fragment}`,
        ]
          .filter(Boolean)
          .join(" · "),
      ),
      sections.map(([id, title, ...content], at) =>
        html("section", { id }, at > 0 && html("h2", {}, title), content),
      ),
      html(
        "footer",
        {},
        Object.entries(run.versions ?? {})
          .map((pair) => pair.join(" "))
          .join(" · "),
      ),
    ),
  ]);
}

page(JSON.parse(document.getElementById("data").textContent));
