"use strict";
// Elements and number formats. Text only ever enters the page as a text node or an attribute.

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value != null) element.setAttribute(name, value);
  }
  element.append(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return element;
}

function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

const MISSING = "–";
const grouped = new Intl.NumberFormat("en-US");
const signed = (text) => text.replace(/^-(?=[0.]*$)/, "").replace(/^-/, "−");
const count = (value) => (value == null ? MISSING : grouped.format(value));
const fixed = (digits) => (value) => (value == null ? MISSING : signed(value.toFixed(digits)));
const brief = (value) => signed(String(Number(value.toPrecision(3))));
const percent = (share) => `${brief(100 * share)}%`;
const baseName = (path) => path.split(/[\\/]/).pop();
const sum = (values) => values.reduce((total, value) => total + value, 0);

function probability(value) {
  if (value == null) return MISSING;
  return value < 1e-4 ? "<0.0001" : value.toFixed(4);
}

function card(title, caption, ...content) {
  const text = caption && html("p", { class: "caption" }, caption);
  return html("div", { class: "card" }, html("h3", {}, title), content, text);
}

// The first `labels` columns are words, and the others numbers.
function plainTable(head, rows, labels = 1) {
  const line = (tag, cells) =>
    html(
      "tr",
      {},
      cells.map((cell, at) => html(tag, { class: at < labels ? null : "number" }, cell)),
    );
  const body = html(
    "tbody",
    {},
    rows.map((row) => line("td", row)),
  );
  const table = html("table", {}, head && html("thead", {}, line("th", head)), body);
  return html("div", { class: "plain" }, table);
}

function meter(share) {
  const bar = html("span");
  bar.style.width = `${Math.min(100, 100 * share || 0)}%`;
  return html("span", { class: "meter" }, bar);
}

// Pairs of a name and its content. Those without content are left out.
function factList(pairs) {
  const shown = pairs.filter(([, content]) => content);
  return html(
    "dl",
    {},
    shown.map(([name, content]) => [html("dt", {}, name), html("dd", {}, content)]),
  );
}

function settingText(value) {
  if (Array.isArray(value)) return value.join(", ") || "none";
  return value instanceof Object ? JSON.stringify(value) : String(value ?? MISSING);
}

// As the exports do, this keeps a spreadsheet from running a text as a formula.
function saveAsTsv(name, rows) {
  const cell = (value) => {
    if (typeof value !== "string") return value ?? "";
    const text = value.replace(/[\p{Cc}\u2028\u2029]/gu, " ").replace(/^ *[-=+@]/, "'$&");
    return text.includes('"') ? `"${text.replaceAll('"', '""')}"` : text;
  };
  const lines = rows.map((row) => `${row.map(cell).join("\t")}\n`);
  const href = URL.createObjectURL(new Blob(lines, { type: "text/tab-separated-values" }));
  html("a", { href, download: `${name}.tsv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}
