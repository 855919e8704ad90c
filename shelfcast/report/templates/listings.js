"use strict";
// Tables that can be sorted, filtered and shown whole, and how their values are written.

/** Children that are strings stay text. */
function element(tag, className, ...children) {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children);
  return node;
}

/** The rows that were packed as gzipped JSON. */
function unpack(packed) {
  const text = atob(packed), bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

const WHOLE = new Intl.NumberFormat("en-US", { maximumFractionDigits: 0 });
const SMALL = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 2 });
const EXACT = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 4 });
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const units = (value) => (value == null ? "–" : (Math.abs(value) >= 10 ? WHOLE : SMALL).format(value + 0).replace("-", "−"));
const signed = (text, value) => (/[1-9]/.test(text) ? (value < 0 ? "−" : "+") + text : text);
const plusMinus = (value) => signed(units(Math.abs(value)), value);
const share = (value) => `${Math.round(100 * value)}%`;
const change = (value) => signed(`${Math.abs(100 * value).toFixed(1)}%`, value);
const month = (date) => `${MONTHS[date.slice(5, 7) - 1]} ${date.slice(0, 4)}`;
const day = (date) => `${Number(date.slice(8))} ${month(date)}`;
const folded = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
const link = (text, href) => (href ? Object.assign(element("a", "typed", text), { href }) : element("span", "typed", text));

/** By kind: a value's `text`, and optionally its `node`. It sorts by its text unless it `isOrdered` in itself. */
const CELLS = {
  text: { text: String },
  words: { text: String },
  link: { text: ([text]) => text, node: (pair) => link(...pair) },
  date: { text: day, isOrdered: true },
  month: { text: month, isOrdered: true },
  amount: { text: units, isNumber: true },
  exact: { text: (value) => (Math.abs(value) >= 1000 ? WHOLE : EXACT).format(value), isNumber: true },
  signed: { text: plusMinus, isNumber: true },
  share: { text: share, isNumber: true },
  change: { text: change, isNumber: true },
};

function sortedBy(rows, { name, kind }, direction) {
  const cell = CELLS[kind], isOrdered = cell.isNumber || cell.isOrdered;
  const compare = isOrdered ? (a, b) => (a > b) - (a < b) : new Intl.Collator("en", { numeric: true }).compare;
  const keyed = rows.filter((row) => row[name] != null).map((row) => [isOrdered ? row[name] : cell.text(row[name]), row]);
  keyed.sort(([a], [b]) => direction * compare(a, b));
  return [...keyed.map(([, row]) => row), ...rows.filter((row) => row[name] == null)];
}

/** `total` may count rows that the page has no room for, which are in the file `source`. */
function drawListing(box, { columns, first, total, source }, rows) {
  const text = (row, { name, kind }) => (row[name] == null ? "–" : CELLS[kind].text(row[name]));
  const classes = ({ kind }) => (CELLS[kind].isNumber ? "numeric" : kind);
  const body = element("tbody", ""), count = element("span", ""), more = element("button", "");
  const filter = Object.assign(element("input", ""), { type: "search", placeholder: "Filter", ariaLabel: "Filter the rows", hidden: rows.length <= first });
  const searchable = new Map();
  let sorted = rows, isWhole = false;

  function cell(row, column) {
    const node = row[column.name] == null ? null : CELLS[column.kind].node?.(row[column.name]);
    const td = element("td", classes(column), node ?? text(row, column));
    td.dataset.label = column.heading;
    return td;
  }

  function matches(row, words) {
    if (!searchable.has(row)) searchable.set(row, folded(columns.map((column) => text(row, column)).join("\n")));
    return words.every((word) => searchable.get(row).includes(word));
  }

  function draw() {
    const words = folded(filter.value).split(/\s+/).filter(Boolean);
    const kept = words.length ? sorted.filter((row) => matches(row, words)) : sorted, shown = isWhole ? kept : kept.slice(0, first);
    body.replaceChildren();
    for (const row of shown) body.append(element("tr", "", ...columns.map((column) => cell(row, column))));
    const absent = total > rows.length ? ` This page has no room for ${units(total - rows.length)} more${source && `, which are in ${source}`}.` : "";
    count.textContent = (rows.length > first ? `${units(shown.length)} of ${units(kept.length)} rows${words.length ? " that match" : ""}.` : "") + absent;
    more.textContent = isWhole ? "Show fewer" : "Show all";
    more.hidden = kept.length <= first;
  }

  const headings = columns.map((column) => {
    const button = element("button", "", column.heading), th = element("th", classes(column), button);
    button.onclick = () => {
      // Numbers start with the largest, and all else with the first.
      const isRising = th.ariaSort ? th.ariaSort === "descending" : !CELLS[column.kind].isNumber;
      for (const other of headings) other.removeAttribute("aria-sort");
      th.setAttribute("aria-sort", isRising ? "ascending" : "descending");
      sorted = sortedBy(rows, column, isRising ? 1 : -1);
      draw();
    };
    return th;
  });
  filter.oninput = draw;
  more.onclick = () => {
    isWhole = !isWhole;
    draw();
    if (!isWhole) more.scrollIntoView({ block: "nearest" });
  };
  const table = element("table", "cards", element("thead", "", element("tr", "", ...headings)), body);
  box.replaceChildren(filter, element("div", "scroll", table), element("p", "note", count, more));
  draw();
}

/** Every table that the `listing` macro has put on the page. */
function drawListings() {
  return Promise.all([...document.querySelectorAll(".listing > script")].map(async (source) => {
    const listing = JSON.parse(source.textContent);
    drawListing(source.parentElement, listing, await unpack(listing.rows));
  }));
}
