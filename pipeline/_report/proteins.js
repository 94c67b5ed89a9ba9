// The tables of protein groups and of peptides, and a protein's coverage map.

const leadName = (table, row) => table.proteins[row]?.[0];
const distinct = (texts) => [...new Set(texts ?? [])].filter(Boolean).join(", ");

// What the groups say of each accession, so that any table can be searched by gene or name.
function proteinWords({ groups }) {
  const words = new Map();
  groups.proteins.forEach((names, row) =>
    names.forEach((name, at) =>
      words.set(name, {
        gene: groups.genes?.[row]?.[at],
        description: groups.descriptions?.[row]?.[at],
      }),
    ),
  );
  const of = (key) => (names) => distinct(names?.map((name) => words.get(name)?.[key]));
  return { genes: of("gene"), descriptions: of("description") };
}

function subsetOf(table, confident, noun, file) {
  const size = table.score.length;
  const text = `This table is a subset: the best ${count(size)} of ${count(confident)} ${noun}. ${file} has them all.`;
  return size < confident && html("p", { class: "notice" }, text);
}

// Each peptide is a block at its place, in the first lane that has room for it.
function coverageMap(length, blocks, choose) {
  const [width, side, lane, top] = [900, 14, 11, 40];
  const across = linear([0, length], [side, width - side]);
  const span = ({ start, sequence }) => ({
    x: across(start - 1),
    width: Math.max(1, across(start - 1 + sequence.length) - across(start - 1)),
  });
  const ends = [];
  const shapes = blocks
    .sort((a, b) => a.start - b.start)
    .map((block) => {
      const free = ends.findIndex((end) => end <= block.start);
      const at = free < 0 ? ends.length : free;
      ends[at] = block.start + block.sequence.length;
      const tip = `${block.sequence}\n${block.start}–${ends[at] - 1}, ${count(block.psms)} PSMs, q-value ${probability(block.q)}`;
      return svg(
        "rect",
        {
          class: `block ${block.accepted ? "first" : "unmatched"}`,
          ...span(block),
          y: top + at * lane,
          height: lane - 2,
          click: () => choose(block.sequence),
        },
        svg("title", {}, tip),
      );
    });
  return svg(
    "svg",
    {
      class: "coverage",
      viewBox: `0 0 ${width} ${top + Math.max(ends.length, 1) * lane}`,
      role: "img",
      "aria-label": "Coverage map",
    },
    ticks([0, length], 12, 1).map((at) => svg("text", { x: across(at), y: 11 }, at || 1)),
    svg("rect", { class: "protein", x: side, y: 17, width: width - 2 * side, height: 16 }),
    blocks.map((block) => svg("rect", { class: "covered", ...span(block), y: 17, height: 16 })),
    shapes,
  );
}

function amountRows({ amounts }, row) {
  const values = (amounts?.logs ?? []).map((logs) => logs[row] && 10 ** logs[row]);
  const most = Math.max(...values);
  const line = (value, at) => [
    baseName(amounts.samples[at]),
    meter(value / most),
    value ? value.toExponential(2) : MISSING,
  ];
  return most > 0 && plainTable(["Sample", "", "Intensity"], values.map(line), 2);
}

function groupDetail(data, find) {
  const { groups, peptides, fdr } = data;
  const element = html("div", { class: "detail" });

  function blocksOf(name) {
    return peptides.proteins.flatMap((names, row) => {
      const start = peptides.protein_starts?.[row]?.[names?.indexOf(name)];
      const [q, psms] = [peptides.q_value?.[row], peptides.accepted_psms?.[row]];
      if (!start || (q > 0.05 && !psms)) return [];
      const accepted = fdr === null || q <= fdr || psms > 0;
      return { start, sequence: peptides.sequence[row], psms: peptides.psms[row], q, accepted };
    });
  }

  function show(row) {
    if (row === undefined) return element.replaceChildren();
    const [name, length] = [leadName(groups, row), groups.length?.[row]];
    const link = (id, text) => html("a", { href: `#${id}`, click: () => find[id](name) }, text);
    const map = length
      ? [
          coverageMap(length, blocksOf(name), (sequence) => {
            find.hits(sequence);
            location.hash = "hits";
          }),
          html(
            "p",
            { class: "caption" },
            `${percent(groups.coverage[row])} of ${count(length)} residues. A block is a peptide: blue if it or one of its PSMs is accepted, grey if only within 5% FDR. Click one for its spectra.`,
          ),
        ]
      : html("p", { class: "caption" }, "A coverage map needs the protein's sequence, from a FASTA file.");
    element.replaceChildren(
      html("div", {}, html("h3", {}, groups.descriptions?.[row]?.[0] ?? name), map, amountRows(data, row)),
      factList([
        ["Proteins", proteinNames(groups, row)],
        ["Genes", distinct(groups.genes?.[row])],
        ["Contaminant", groups.is_contaminant?.[row] && "yes"],
        ["Unique peptides", count(groups.unique_peptides[row])],
        ["Show its", [link("peptides", "peptides"), " or ", link("hits", "hits")]],
      ]),
    );
  }

  return { element, show };
}

function groupsTable(data, find) {
  const { groups, amounts } = data;
  const detail = groupDetail(data, find);
  const genes = groups.genes?.map(distinct);
  const tag = (row) => groups.is_contaminant?.[row] && html("span", { class: "tag" }, "contaminant");
  const table = dataTable({
    name: "proteins",
    size: groups.score.length,
    placeholder: "Search by gene, name or accession",
    text: (row) => [groups.proteins[row], genes?.[row], groups.descriptions?.[row]].join(" "),
    filters: [{ name: "All listed groups", keeps: () => true }, ...fdrFilters(data, groups)],
    columns: [
      {
        name: "Proteins",
        values: groups.proteins.map((_, row) => proteinNames(groups, row)),
        words: 26,
        show: (names, row) => [tag(row), names],
      },
      { name: "Genes", values: genes?.some(Boolean) && genes, words: 9 },
      {
        name: "Description",
        values: groups.descriptions?.some((all) => all?.[0]) && groups.descriptions.map((all) => all?.[0]),
        words: 32,
      },
      {
        name: "Coverage",
        values: groups.coverage,
        show: (share) => (share === null ? MISSING : `${fixed(0)(100 * share)}%`),
        descending: true,
      },
      { name: "Peptides", values: groups.peptides, show: count, descending: true },
      { name: "Accepted PSMs", values: groups.accepted_psms, show: count, descending: true },
      ...confidenceColumns(groups),
      ...(amounts?.logs ?? []).map((logs, at) => ({
        name: amounts.samples[at],
        values: logs.map((log) => log && Number((10 ** log).toPrecision(3))),
        hidden: true,
      })),
    ],
    select: detail.show,
  });
  const note = subsetOf(groups, data.groupCount, "groups", "proteins.parquet");
  return html("div", { class: "card" }, note, table.element, detail.element);
}

function peptidesTable(data, words, find) {
  const { peptides } = data;
  const genes = peptides.proteins.map(words.genes);
  const first = (name, row) => peptides[name]?.[row]?.[0];
  const flank = (text) => text && html("span", { class: "flank" }, text);
  const table = dataTable({
    name: "peptides",
    size: peptides.score.length,
    placeholder: "Search by sequence, gene, name or accession",
    text: (row) =>
      [
        peptides.sequence[row],
        peptides.proteins[row],
        genes[row],
        words.descriptions(peptides.proteins[row]),
      ].join(" "),
    filters: [{ name: "All listed peptides", keeps: () => true }, ...fdrFilters(data, peptides)],
    columns: [
      {
        name: "Sequence",
        values: peptides.sequence,
        words: 34,
        show: (sequence, row) =>
          html(
            "code",
            {},
            flank(first("residues_before", row)?.concat(".")),
            html("a", { href: "#hits", click: () => find.hits(sequence) }, sequence),
            flank(first("residues_after", row)?.replace(/^/, ".")),
          ),
      },
      {
        name: "Proteins",
        values: peptides.proteins.map((_, row) => proteinNames(peptides, row)),
        words: 26,
      },
      { name: "Genes", values: genes.some(Boolean) && genes, words: 10 },
      { name: "Start", values: peptides.protein_starts?.map((starts) => starts?.[0]) },
      { name: "Accepted PSMs", values: peptides.accepted_psms, show: count, descending: true },
      ...confidenceColumns(peptides),
    ],
  });
  const note = subsetOf(peptides, data.peptideCount, "peptides", "peptides.parquet");
  return { find: table.find, element: html("div", { class: "card" }, note, table.element) };
}
