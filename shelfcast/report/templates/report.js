"use strict";
// What the totals and the item view share. A period is a position in `facts.dates`.

const facts = readData("facts");
const ORIGIN = facts.end + facts.ahead;
const INK = "#1c2733", BLUE = "#2563c9", PALE = "#aab6c2", AMOUNT = ",.4~r";

function difference(value, base) {
  return value != null && base > 0 ? change(value / base - 1) : "–";
}

/** The sum over one horizon from `start`; null where the values do not reach. */
function overHorizon(values, start) {
  const known = start < 0 ? [] : values.slice(start, start + facts.horizon).filter((value) => value != null);
  return known.length ? known.reduce((sum, value) => sum + value) : null;
}

/** Values that start at a period, as one value for each of `facts.dates`. */
function placed(values, start) {
  return facts.dates.map((_, period) => values?.[period - start] ?? null);
}

/** The forecast's sum, and what to hold it against. In a backtest, that is only the periods that have arrived. */
function sums({ sales, forecast }) {
  const lastYear = facts.horizon <= facts.year ? overHorizon(sales, ORIGIN - facts.year) : null;
  if (!facts.backtest) return { ahead: overHorizon(forecast, ORIGIN), sold: overHorizon(sales, ORIGIN - facts.horizon), lastYear };
  const matched = forecast.map((value, period) => (sales[period] == null ? null : value));
  const complete = ORIGIN + facts.horizon <= facts.end;
  return { ahead: overHorizon(matched, ORIGIN), sold: overHorizon(sales, ORIGIN), lastYear: complete ? lastYear : null };
}

function answer(row) {
  const { ahead, sold, lastYear } = sums(row);
  if (ahead == null) return ["There is no forecast to show for these dates."];
  const amount = element("strong", "", units(ahead));
  const gap = sold > 0 ? ` (${difference(ahead, sold)})` : "";
  const isWhole = lastYear != null && row.sales.slice(ORIGIN - facts.year, ORIGIN - facts.year + facts.horizon).every((value) => value != null);
  const yearBefore = isWhole ? ` A year earlier: ${units(lastYear)}${lastYear > 0 ? ` (${difference(ahead, lastYear)})` : ""}.` : "";
  if (facts.backtest) return [amount, ` forecast, against ${units(sold)} sold${gap}.`, yearBefore];
  const unseen = row.sales.slice(Math.max(0, ORIGIN - facts.horizon), ORIGIN).filter((value) => value == null).length + Math.max(0, facts.horizon - ORIGIN);
  const caveat = unseen ? `, ${unseen} of them unlisted, out of stock or unknown` : gap;
  return [amount, ` forecast for the next ${facts.span}`, sold == null ? "." : `, against ${units(sold)} sold in the last ${facts.span}${caveat}.`, yearBefore];
}

function line(y, name, color, width, more = {}) {
  // A value without neighbours would draw no line.
  const size = y.map((value, period) => (y[period - 1] == null && y[period + 1] == null ? 6 : 0));
  return { x: facts.dates, y, name, mode: "lines+markers", marker: { size, color, line: { width: 0 } }, line: { color, width }, yhoverformat: AMOUNT, ...more };
}

/** History, forecast and range, opening on the recent past, with buttons that go further back. */
function salesFigure(row, height, extra = []) {
  const data = [];
  if (row.low.some((value) => value != null)) {
    const ahead = (values) => values.slice(ORIGIN, ORIGIN + facts.horizon);
    const edge = { x: ahead(facts.dates), mode: "lines", line: { width: facts.horizon > 1 ? 0 : 1 }, yhoverformat: AMOUNT };
    if (facts.horizon === 1) Object.assign(edge, { mode: "markers", marker: { symbol: "line-ew-open", color: BLUE, size: 12 } });
    data.push({ ...edge, y: ahead(row.low), name: "Low", showlegend: false });
    data.push({ ...edge, y: ahead(row.high), name: facts.band, meta: { heading: "High" }, legendrank: 1001, fill: "tonexty", fillcolor: "rgba(37,99,201,0.14)", hovertemplate: `High : %{y:${AMOUNT}}<extra></extra>` });
  }
  data.push(...extra, line(row.sales, "Sold", INK, 1.3, { legendrank: 1 }), line(row.forecast, "Forecast", BLUE, 2.2, { legendrank: 2 }));
  const last = facts.dates.length - 1, first = Math.max(0, row.sales.findIndex((value) => value != null));
  const view = (periods) => {
    const start = Math.max(0, Math.min(ORIGIN - 2, Math.max(first, ORIGIN - periods)));
    const top = Math.max(...data.flatMap((trace) => (trace.y.length > facts.horizon ? trace.y.slice(start) : trace.y)));
    const margin = (Date.parse(facts.dates[last]) - Date.parse(facts.dates[start])) / 100;
    const range = [facts.dates[start], new Date(Date.parse(facts.dates[last]) + margin).toISOString().slice(0, 16).replace("T", " ")];
    return { "xaxis.range": range, "yaxis.range": [-0.02 * (top || 1), 1.06 * (top || 1)] };
  };
  const recent = Math.max(3 * facts.horizon, { day: 112, week: 78, month: 36, quarter: 20 }[facts.unit]);
  const opening = view(recent);
  const layout = {
    height,
    xaxis: { type: "date", range: opening["xaxis.range"], hoverformat: "%a %-d %b %Y" },
    yaxis: { range: opening["yaxis.range"], fixedrange: true },
  };
  return { data, layout, views: ORIGIN - first > recent ? { Recent: opening, Longer: view(Infinity) } : {} };
}
