"use strict";
// Show me this item. A series is its position in the index; the first `facts.held` have details.

const columns = readData("index"), keys = columns.filter((column) => column.key);
const details = unpack("packed-details");
const MOST_RESULTS = 50, MOST_DRIVERS = 8;
const MARK_COLORS = { "Out of stock": "#c93c3c", Closed: "#8794a1", "Price cut": "#0e8f7e", "Not learned from": "#7b5cc4" };
const KINDS = {
  smooth: "sells steadily", erratic: "sells often, in uneven amounts", intermittent: "sells now and then",
  lumpy: "sells now and then, in uneven amounts", new: "no history yet", no_sales: "no recent sales",
};
let shown = null, searchable = null;

const valueOf = (column, series) => column.values[column.codes[series]];
const selector = (series) => keys.map((key) => `${key.name}=${valueOf(key, series)}`).join(",");
const folded = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
const withPrefix = (row, prefix) =>
  Object.entries(row).flatMap(([name, value]) => (name.startsWith(prefix) && value != null ? [[name.slice(prefix.length), value]] : []));

function label(series) {
  const parts = keys.map((key) => (facts.unnamed.includes(key.name) ? `${key.name} ` : "") + valueOf(key, series));
  const names = columns.filter((column) => column.label).map((column) => valueOf(column, series));
  return [...parts, ...names].filter(Boolean).join(" · ") || "All sales";
}

/** The shell command that writes a page with this series in full. */
function command(series) {
  const quoted = `'${selector(series).replaceAll("'", "'\\''")}'`;
  return `shelfcast report config.yaml${facts.backtest ? " --backtest" : ""} --series ${quoted}`;
}

/** Series that hold every word. The whole query as a name or a value comes first, then whole words. */
function matches(query) {
  const all = Array.from({ length: facts.indexed }, (_, series) => series);
  const phrase = folded(query).trim(), words = phrase.split(/\s+/);
  if (!phrase) return all;
  searchable ??= all.map((series) => folded(["", label(series), selector(series), ...columns.map((column) => valueOf(column, series)), ""].join("\n")));
  const ranks = [[], [], []];
  for (const series of all) {
    const text = searchable[series];
    if (!words.every((word) => text.includes(word))) continue;
    const whole = () => words.every((word) => text.split(/\s/).includes(word));
    ranks[text.includes(`\n${phrase}\n`) ? 0 : whole() ? 1 : 2].push(series);
  }
  return ranks.flat();
}

function listResults(matching) {
  const count = matching.length.toLocaleString("en-US");
  byId("found").textContent = !matching.length ? "No series matches." : `${count} series${matching.length > MOST_RESULTS ? `; the first ${MOST_RESULTS}` : ""}`;
  byId("results").replaceChildren(...matching.slice(0, MOST_RESULTS).map((series) => {
    const button = element("button", series < facts.held ? "typed" : "typed absent", label(series));
    button.dataset.series = series;
    return button;
  }));
}

function itemFigure(item, row) {
  const earlier = placed(item.earlier, facts.end - item.earlier.length).map((value, period) => (row.forecast[period] == null ? value : null));
  const extra = earlier.some((value) => value != null) ? [line(earlier, "Earlier forecast", "#8fb2ea", 1.5, { legendrank: 1002 })] : [];
  const start = facts.end - item.history.length, demand = [...row.sales], changed = (item.demand_at ?? []).map((at) => start + at);
  changed.forEach((period, position) => { demand[period] = item.demand[position]; });
  if (changed.length) extra.push(line(demand, "Demand", "#6fd3c1", 4, { legendrank: 1.5 }));
  if (item.overridden) extra.push(line(placed(item.model_forecast, ORIGIN), "Model's forecast", "#d9820b", 1.5, { legendrank: 3 }));
  const figure = salesFigure(row, 290, extra), leftOut = changed.filter((period) => demand[period] == null);
  const marks = withPrefix(item, "mark:")
    .map(([name, bits]) => [name, facts.dates.filter((_, period) => period >= start && (bits[(period - start) >> 3] >> (7 - ((period - start) & 7))) & 1)])
    .concat([["Not learned from", leftOut.map((period) => facts.dates[period])]])
    .filter(([, dates]) => dates.length);
  if (!marks.length) return figure;
  // One strip under the sales for each kind of mark.
  const width = Date.parse(facts.dates.at(-1)) - Date.parse(facts.dates.at(-2));
  figure.data.push(...marks.map(([name, dates], strip) => ({
    type: "bar", x: dates, y: dates.map(() => 0.64), base: strip - 0.32, width, yaxis: "y2", showlegend: false,
    marker: { color: Object.hasOwn(MARK_COLORS, name) ? MARK_COLORS[name] : "#d9820b", line: { width: 0 } }, name: literal(name), hoverinfo: "name+x",
  })));
  const strips = 18 * marks.length, share = strips / (strips + 220);
  figure.layout.height += strips;
  figure.layout.barmode = "overlay";
  figure.layout.xaxis.anchor = "y2";
  figure.layout.yaxis.domain = [share + 0.03, 1];
  figure.layout.yaxis2 = {
    domain: [0, share], range: [marks.length - 0.5, -0.5], fixedrange: true, zeroline: false,
    tickvals: marks.map((_, strip) => strip), ticktext: marks.map(([name]) => literal(name)),
  };
  return figure;
}

function showDrivers(item) {
  const note = (...parts) => byId("drivers-note").replaceChildren(...parts);
  const all = withPrefix(item, "driver:").sort((a, b) => Math.abs(b[1]) - Math.abs(a[1]));
  if (item.driver_start == null) {
    if (!("driver_start" in item)) note(`This needs a fitted lightgbm member${facts.explainedBy ? " with the direct strategy" : ""}.`);
    else if (item.explained) note(`${facts.explainedBy} has no sales to explain here.`);
    else if (facts.backtest) note("A backtest works this out for the best sellers only.");
    else note("A run works this out for the best sellers only. For this series, run ", element("code", "typed", command(shown)));
    return show("drivers-chart", null);
  }
  const sum = (drivers) => drivers.reduce((total, [, value]) => total + value, 0);
  const drivers = all.slice(0, MOST_DRIVERS).sort((a, b) => b[1] - a[1]);
  if (all.length > MOST_DRIVERS) drivers.push(["Everything else", sum(all.slice(MOST_DRIVERS))]);
  note(`${facts.explainedBy} starts from a recent level of ${units(item.driver_start)} in ${facts.span}, and these take it to ${units(item.driver_start + sum(all))}.`);
  const x = drivers.map(([, value]) => value), y = drivers.map((_, position) => position);
  const amount = (value, at) => ({ text: signed(units(Math.abs(value)), value), y: at, x: 1, xref: "paper", xanchor: "right", xshift: 62, showarrow: false });
  show("drivers-chart", {
    data: [{ type: "bar", orientation: "h", x, y, hoverinfo: "skip", marker: { color: x.map((value) => (value < 0 ? "#d9820b" : BLUE)) } }],
    layout: {
      height: 250, bargap: 0.35, margin: { b: 8, r: 64 }, annotations: x.map(amount),
      xaxis: { showticklabels: false, showline: false, fixedrange: true },
      yaxis: { autorange: "reversed", fixedrange: true, showgrid: false, zeroline: false, tickvals: y, ticktext: drivers.map(([name]) => literal(name)) },
    },
  });
}

function showWeights(item) {
  const colors = new Map(facts.colors), x = item.weight_days.map((day) => new Date(day * 864e5).toISOString().slice(0, 10));
  const members = withPrefix(item, "weight:").filter(([, weights]) => weights.some((weight) => weight));
  const source = facts.backtest ? "along the backtest" : x.length > 1 ? "along the backtest, then night by night" : "tonight";
  byId("weights-note").textContent = members.length ? `Each model's share in the forecast of the nearest ${facts.unit}s, ${source}.` : "No model has a forecast for this series.";
  const data = members.map(([name, weights]) => ({
    x, y: weights.map((weight) => (weight == null ? null : weight / 1000)), name: literal(name),
    mode: "lines+markers", marker: { size: 4 }, line: { color: colors.get(name), width: 2 },
  }));
  const all = data.flatMap((trace) => trace.y), range = [Math.min(0, ...all) - 0.03, Math.max(1, ...all) + 0.03];
  const xaxis = x.length > 3 ? { nticks: 4, tickangle: 0 } : { tickvals: x, tickformat: "%b %-d, %Y" };
  show("weights-chart", members.length ? { data, layout: { height: 250, showlegend: true, xaxis, yaxis: { tickformat: ".0%", range } } } : null);
}

function orderAdvice(item) {
  const day = (date) => new Date(date).toLocaleDateString("en-GB", { day: "numeric", month: "short", year: "numeric", timeZone: "UTC" });
  const lasts = item.runs_out ? `runs out on ${day(item.runs_out)}` : `lasts the ${facts.span}`;
  return [
    element("strong", "", item.order ? `Order ${units(item.order)}` : "Order nothing"),
    item.order ? `, to arrive on ${day(item.arrives)}.` : ".",
    ` The stock of ${units(item.on_hand)}, with ${units(item.on_order)} on order, ${lasts}.`,
    ` Risk of a stock-out before the next order: ${Math.round(100 * item.stockout_risk)}%.`,
    item.excess ? ` Excess: ${units(item.excess)}.` : "",
  ];
}

async function showItem(series) {
  markChosen(byId("results"), byId("results").querySelector(`[data-series="${series}"]`));
  if (shown === series) return;
  shown = series;
  const held = series < facts.held, about = columns.filter((column) => !column.key && !column.label && valueOf(column, series));
  const described = about.map((column) => `${column.name} ${valueOf(column, series)}`);
  byId("item-name").textContent = label(series);
  byId("item-about").textContent = described.join(" · ");
  byId("item-view").hidden = !held;
  byId("item-absent").hidden = held;
  byId("item-command").textContent = command(series);
  if (!held) return;
  const item = (await details)[series];
  if (shown !== series) return;
  const row = { sales: placed(item.history, facts.end - item.history.length) };
  for (const name of ["forecast", "low", "high"]) row[name] = placed(item[name], ORIGIN);
  const alerts = facts.alerts.filter(([about]) => about === series).map(([, text]) => text);
  const cautions = [...[facts.methods[item.method], item.failures, item.overridden && `Overridden: ${item.overridden}`].filter(Boolean).map((text) => `${text}.`), ...alerts];
  byId("item-about").textContent = [...described, KINDS[item.kind] ?? item.kind, ...(item.new ? ["new"] : [])].join(" · ");
  byId("item-answer").replaceChildren(...answer(row));
  byId("item-order").hidden = item.order == null;
  if (item.order != null) byId("item-order").replaceChildren(...orderAdvice(item));
  byId("item-caution").hidden = !cautions.length;
  byId("item-caution").textContent = cautions.join(" ");
  show("item-chart", itemFigure(item, row));
  showDrivers(item);
  showWeights(item);
}

function search() {
  const matching = matches(byId("search").value);
  listResults(matching);
  if (matching.length) showItem(matching[0]);
}

byId("search").addEventListener("input", search);
document.addEventListener("click", (event) => {
  const series = event.target.closest?.("[data-series]")?.dataset.series;
  if (series) showItem(Number(series));
});
search();
