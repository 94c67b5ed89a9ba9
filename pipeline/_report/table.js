// A searchable, sortable table over columns of data. Only one page of rows is ever in the document.

const PAGE_ROWS = 12;

// A column is {name, values, show, words, descending, hidden}; one with no values is left out, and
// a hidden one is only downloaded. `words` is the share of the width, in %, that a text may take.
// `text(row)` is what a search looks in, and `filters` are {name, keeps(row)}.
function dataTable({ name, size, columns, text, filters, placeholder, select }) {
  const held = columns.filter((column) => column.values);
  const shown = held.filter((column) => !column.hidden);
  const order = Array.from({ length: size }, (_, row) => row);
  const texts = [];
  let rows = [];
  let at = 0;
  let sorted = null;

  const search = html("input", {
    type: "search",
    placeholder,
    "aria-label": placeholder,
    input: refilter,
  });
  const filter = html(
    "select",
    { "aria-label": "Rows to show", change: refilter },
    filters.map(({ name }) => html("option", {}, name)),
  );
  const status = html("span", { class: "status", role: "status" });
  const body = html("tbody");
  const turn = (label, pages) =>
    html("button", { click: () => go(at - (at % PAGE_ROWS) + pages * PAGE_ROWS) }, label);
  const [back, forward] = [turn("Previous", -1), turn("Next", 1)];
  const download = html("button", { click: save, title: "All rows that match, as TSV" }, "Download");
  const heads = shown.map((column, place) =>
    html(
      "th",
      column.words ? { style: `width: ${column.words}%` } : { class: "number" },
      html("button", { click: () => sort(place) }, column.name),
    ),
  );

  function save() {
    const lines = rows.map((row) => held.map(({ values }) => values[row]));
    saveAsTsv(name, [held.map((column) => column.name), ...lines]);
  }

  function sort(place) {
    const { values, descending } = shown[place];
    const sign = sorted?.place === place ? -sorted.sign : descending ? -1 : 1;
    sorted = { place, sign };
    order.sort((a, b) => {
      const [x, y] = [values[a], values[b]];
      return (x == null) - (y == null) || sign * ((x > y) - (x < y)) || a - b;
    });
    heads.forEach((head) => head.removeAttribute("aria-sort"));
    heads[place].setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    refilter();
  }

  function refilter() {
    const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
    const { keeps } = filters[filter.selectedIndex];
    rows = order.filter(
      (row) =>
        keeps(row) &&
        words.every((word) => (texts[row] ??= text(row).toLowerCase()).includes(word)),
    );
    go(0);
  }

  function go(place) {
    at = Math.max(0, Math.min(rows.length - 1, place));
    const first = at - (at % PAGE_ROWS);
    const page = rows.slice(first, first + PAGE_ROWS);
    const line = (row, offset) =>
      html(
        "tr",
        {
          "aria-selected": select && String(first + offset === at),
          click: select && (() => go(first + offset)),
        },
        shown.map(({ values, show = (value) => value ?? MISSING, words }) => {
          const cell = html("td", { class: words ? "words" : "number" }, show(values[row], row));
          return words ? filled(cell, { title: cell.textContent }, []) : cell;
        }),
      );
    body.replaceChildren(...page.map(line));
    status.textContent = rows.length
      ? `${count(first + 1)}–${count(first + page.length)} of ${count(rows.length)}`
      : "No rows match";
    download.disabled = !rows.length;
    back.disabled = first === 0;
    forward.disabled = first + PAGE_ROWS >= rows.length;
    select?.(rows[at]);
  }

  function step(event) {
    const move = { ArrowUp: -1, ArrowDown: 1, PageUp: -PAGE_ROWS, PageDown: PAGE_ROWS }[event.key];
    if (!move || !select) return;
    event.preventDefault();
    go(at + move);
  }

  refilter();
  const table = html(
    "table",
    { tabindex: 0, keydown: step },
    html("thead", {}, html("tr", {}, heads)),
    body,
  );
  return {
    element: html(
      "div",
      { class: "data" },
      html("div", { class: "controls" }, search, filter, status, back, forward, download),
      html("div", { class: "scroll" }, table),
    ),
    find(words) {
      search.value = words;
      filter.selectedIndex = 0;
      refilter();
    },
  };
}
