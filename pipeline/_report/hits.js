// The table of best hits, and what the tables have in common.

const usedLibrary = (run) => run.inputs?.some((input) => input.role === "library");

function proteinNames(table, row) {
  const names = table.proteins[row] ?? [];
  const more = table.protein_count[row] - names.length;
  return names.join(", ") + (more > 0 ? ` and ${count(more)} more` : "");
}

function fdrFilters(data, table) {
  const within = (fdr) => ({
    name: `Targets at ${percent(fdr)} FDR`,
    keeps: (row) =>
      !table.is_decoy?.[row] && table.q_value?.[row] != null && table.q_value[row] <= fdr,
  });
  return data.fdr === null ? [] : [...new Set([data.fdr, 0.01, 0.05])].sort().map(within);
}

const confidenceColumns = (table) => [
  { name: "Score", values: table.score, show: fixed(2), descending: true },
  { name: "q-value", values: table.q_value, show: probability },
  { name: "PEP", values: table.pep, show: probability },
];

function subsetNote({ subset, hits, run }) {
  const total = count(run.summary.spectra_with_hit);
  const further = hits.component.some((component) => component > 1);
  const whole = `The best hit of each of ${total} spectra${further ? ", and of each further peptide in them" : ""}.`;
  if (!subset) return html("p", { class: "caption" }, whole);
  const sample = `a random ${percent(subset.share)}`;
  const choice =
    subset.cut === null
      ? sample
      : `all that score ${fixed(3)(subset.cut)} or more, and ${sample} of the rest`;
  const text = `This table is a subset: ${count(hits.score.length)} of ${count(subset.total)} best hits, being ${choice}. The search box looks only in these. psms.parquet has them all, and the counts above are of all.`;
  return html("p", { class: "notice" }, text);
}

function drawingNote({ spectra, hits, run, fdr }) {
  if (!spectra.count) return "This result holds no spectra, so there are no mirror plots.";
  const others = spectra.count - spectra.acceptedCount;
  const which =
    spectra.count === hits.score.length
      ? "Every hit has a mirror plot."
      : `${count(spectra.count)} hits (●) have a mirror plot: ${count(spectra.acceptedCount)} ${fdr === null ? "targets" : "accepted ones"} (the top few, then an even spread by rank) and the best ${count(others)} of the others.`;
  return `${which} Both spectra are cleaned, and drawn with the model fitted on the whole run.${usedLibrary(run) ? " The lower one is the predictor's spectrum of the peptidoform, not the library spectrum that was scored." : ""}`;
}

function hitDetail(data, words) {
  const { hits, spectra } = data;
  const element = html("div", { class: "detail" });
  const rooted = html("input", { type: "checkbox", checked: "", change: () => show(current) });
  const colours = [
    ["b", "b-ion"],
    ["y", "y-ion"],
    ["other ions", "other-ion"],
    ["unmatched", "unmatched"],
  ];
  const tools = (keys) =>
    html(
      "div",
      { class: "tools" },
      legend(keys.map(([name, colour]) => ({ name, colour }))),
      html("label", {}, rooted, " square-root scale"),
      html("span", {}, "Drag to zoom, double-click to reset"),
    );
  const unit = data.run.settings.fragment_tol?.endsWith("ppm") ? "ppm" : "Da";
  let current;

  function facts(row) {
    const of = (name, format = String) =>
      hits[name]?.[row] == null ? null : format(hits[name][row]);
    return factList([
      ["Peptidoform", hits.peptidoform[row]],
      [hits.is_decoy[row] ? "Decoy of" : "Proteins", proteinNames(hits, row)],
      ["Gene", words.genes(hits.proteins[row])],
      ["Mass shift", hits.mass_shift?.[row] && `${fixed(4)(hits.mass_shift[row])} Da`],
      ["Sites", of("site_probabilities")],
      ["Localisation", of("localisation_probability", fixed(3))],
      ["File", baseName(hits.files[hits.file[row]])],
      ["Index in file", of("spectrum_index")],
      ["Spectrum", of("spectrum_id")],
      ["Precursor m/z", of("precursor_mz", fixed(4))],
      ["Isotope error", of("isotope_error")],
      ["Matched peaks", of("matched_peaks")],
      ["Posterior", of("posterior", probability)],
      ["Log LR", of("llr", fixed(1))],
      ["Runner-up", of("runner_up", (name) => `${name}, log LR ${of("runner_up_llr", fixed(1))}`)],
      [
        "Engine",
        of(
          "engine",
          (name) =>
            `${name}: rank ${of("engine_rank") ?? MISSING}, score ${of("engine_score", brief) ?? MISSING}`,
        ),
      ],
    ]);
  }

  // The hit, and the other peptides of its spectrum that are accepted and have been drawn.
  function peptidesBeside(row) {
    const isBeside = (other) =>
      hits.spectrum_index[other] === hits.spectrum_index[row] &&
      hits.file[other] === hits.file[row] &&
      spectra.ofHit[other] !== null &&
      !hits.is_decoy[other] &&
      (data.fdr === null || hits.q_value[other] <= data.fdr);
    const rows = hits.score.flatMap((_, other) => (other === row || isBeside(other) ? other : []));
    return rows.sort((a, b) => hits.component[a] - hits.component[b]);
  }

  function plot(row, pair) {
    const [rows, options] = [peptidesBeside(row), { unit, rooted: rooted.checked }];
    if (rows.length === 1) return [mirrorPlot(pair, options), tools(colours)];
    const own = rows.map((each) => COLOURS[(hits.component[each] - 1) % COLOURS.length]);
    const pairs = rows.map((each) => spectrumPair(spectra, spectra.ofHit[each]));
    const keys = rows.map((each, at) => [`#${hits.component[each]} ${hits.peptidoform[each]}`, own[at]]);
    return [mirrorPlot(overlaid(pairs, own), options), tools([...keys, colours.at(-1)])];
  }

  function show(row) {
    current = row;
    if (row === undefined) return element.replaceChildren();
    const pair = spectra.ofHit[row] === null ? null : spectrumPair(spectra, spectra.ofHit[row]);
    const drawing = pair
      ? plot(row, pair)
      : html("p", { class: "caption" }, "The peaks of this hit are not in the report.");
    element.replaceChildren(
      html("div", {}, fragmentMap(hits.peptidoform[row], pair), drawing),
      facts(row),
    );
  }

  return { element, show };
}

function hitsTable(data, words) {
  const { hits, spectra } = data;
  const detail = hitDetail(data, words);
  const drawn = (row) => spectra.ofHit[row] !== null;
  const further = hits.component.some((component) => component > 1);
  const decoyTag = (row) => hits.is_decoy[row] && html("span", { class: "tag" }, "decoy");
  const table = dataTable({
    name: "hits",
    size: hits.score.length,
    placeholder: "Search by sequence, gene, protein or file",
    text: (row) =>
      [
        hits.peptidoform[row],
        hits.peptidoform[row].replace(/\[[^\]]*\]|\{[^}]*\}|-/g, ""),
        hits.proteins[row],
        words.genes(hits.proteins[row]),
        words.descriptions(hits.proteins[row]),
        hits.files[hits.file[row]],
        hits.spectrum_id?.[row],
        hits.scan?.[row],
      ].join(" "),
    filters: [
      { name: "All hits", keeps: () => true },
      ...fdrFilters(data, hits),
      { name: "Decoys", keeps: (row) => hits.is_decoy[row] },
      ...(further ? [{ name: "Further peptides", keeps: (row) => hits.component[row] > 1 }] : []),
      ...(spectra.count ? [{ name: "With a mirror plot", keeps: drawn }] : []),
    ],
    columns: [
      {
        name: "Plot",
        values: spectra.count && spectra.ofHit.map((_, row) => drawn(row)),
        show: (has) => (has ? "●" : ""),
        descending: true,
      },
      {
        name: "Peptidoform",
        values: hits.peptidoform,
        words: 34,
        show: (text, row) => [decoyTag(row), html("code", {}, text)],
      },
      { name: "Decoy", values: hits.is_decoy, hidden: true },
      { name: "Charge", values: hits.charge },
      { name: "Peptide", values: further && hits.component, show: (number) => `#${number}` },
      {
        name: "Proteins",
        values: hits.proteins.map((_, row) => proteinNames(hits, row)),
        words: 18,
      },
      {
        name: "File",
        values: hits.files.length > 1 && hits.file.map((file) => hits.files[file]),
        words: 12,
        show: baseName,
      },
      { name: "Scan", values: hits.scan },
      {
        name: "RT, min",
        values: hits.retention_time?.map((seconds) => seconds && Number((seconds / 60).toFixed(3))),
        show: fixed(2),
      },
      { name: "Error, ppm", values: hits.precursor_error_ppm, show: fixed(1) },
      { name: "Shift", values: hits.mass_shift, show: (mass) => (mass ? fixed(3)(mass) : "") },
      ...confidenceColumns(hits),
    ],
    select: detail.show,
  });
  const note = html("p", { class: "caption" }, drawingNote(data));
  return {
    find: table.find,
    element: html("div", { class: "card" }, subsetNote(data), table.element, detail.element, note),
  };
}
