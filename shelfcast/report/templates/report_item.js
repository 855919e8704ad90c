"use strict";
// Show me this item. A series is its position in the index; the first `facts.held` have details.

const columns = readData("index"), keys = columns.filter((column) => column.key);
const details = unpack(byId("packed-details").textContent);
const alerts = unpack(byId("packed-alerts").textContent).then((rows) => rows.map((row) => ({ ...row, about: JSON.parse(row.about) })));
const MOST_DRIVERS = 8;
const PARTS = { base: ["Base", PALE], calendar: ["Calendar", "#0e8f7e"], plan: ["Plan", "#d9820b"], override: ["Override", "#7a52c7"] };
const MARK_COLORS = { "Out of stock": "#c93c3c", Closed: "#8794a1", "Price cut": "#0e8f7e", "Left out": "#7b5cc4" };
const KINDS = {
  smooth: "sells steadily", erratic: "sells often, in uneven amounts", intermittent: "sells now and then",
  lumpy: "sells now and then, in uneven amounts", new: "no history yet", no_sales: "no recent sales",
};
let shown;

const valueOf = (column, series) => column.values[column.codes[series]];
const selector = (series) => keys.map((key) => `${key.name}=${valueOf(key, series)}`).join(",");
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

/** A test of whether a series has these keys or attributes. */
function picks(about) {
  const wanted = Object.entries(about).map(([name, value]) => [columns.find((column) => column.name === name), value]);
  return (series) => wanted.every(([column, value]) => column && valueOf(column, series) === value);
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
    .concat([["Left out", leftOut.map((period) => facts.dates[period])]])
    .filter(([, dates]) => dates.length);
  if (!marks.length) return figure;
  // One strip under the sales for each kind of mark.
  const width = Date.parse(facts.dates.at(-1)) - Date.parse(facts.dates.at(-2));
  figure.data.push(...marks.map(([name, dates], strip) => ({
    type: "bar", x: dates, y: dates.map(() => 0.64), base: strip - 0.32, width, yaxis: "y2", showlegend: false,
    marker: { color: Object.hasOwn(MARK_COLORS, name) ? MARK_COLORS[name] : "#d9820b", line: { width: 0 } }, name: literal(name), hoverinfo: "name+x", meta: "mark",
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

const total = (values) => values.reduce((sum, value) => sum + value, 0);

function showParts(item) {
  const parts = withPrefix(item, "part:"), width = facts.unit === "day" ? 7 : 1, note = byId("parts-note");
  if (!parts.length) {
    note.replaceChildren(...(facts.backtest ? ["A backtest does not work this out."] : ["Set ", element("code", "", "breakdown: true"), " to see how much of it is base, calendar, plan and override."]));
    return drawChart(byId("parts-chart"), null);
  }
  const x = parts[0][1].map((_, week) => facts.dates[ORIGIN + week * width]);
  const terms = parts.filter(([name, values]) => name === "base" || total(values)).map(([name, values]) => `${name} ${name === "base" ? units(total(values)) : plusMinus(total(values))}`);
  const short = facts.horizon % width ? ` The last week has ${facts.horizon % width} days.` : "";
  note.textContent = `${units(total(item.forecast))} in all: ${terms.join(", ")}.${short}`;
  const bars = parts.filter(([, y]) => y.some(Boolean)).map(([name, y]) => ({ type: "bar", x, y, name: PARTS[name][0], marker: { color: PARTS[name][1] }, yhoverformat: AMOUNT }));
  const forecast = x.map((_, week) => total(item.forecast.slice(week * width, (week + 1) * width)));
  const dots = { x, y: forecast, name: "Forecast", mode: "markers", marker: { color: BLUE, size: 9 }, yhoverformat: AMOUNT };
  const xaxis = { type: "date", hoverformat: "From %-d %b %Y", ...(x.length <= 6 && { tickvals: x, tickformat: width > 1 || facts.unit === "week" ? "%-d %b" : "%b %Y" }) };
  drawChart(byId("parts-chart"), { data: [...bars, dots], layout: { height: 240, barmode: "relative", xaxis } });
}

function showDrivers(item) {
  const note = (...parts) => byId("drivers-note").replaceChildren(...parts);
  const all = withPrefix(item, "driver:").sort((a, b) => Math.abs(b[1]) - Math.abs(a[1]));
  if (item.driver_start == null) {
    if (!("driver_start" in item)) note(`This needs a fitted lightgbm member${facts.explainedBy ? " with the direct strategy" : ""}.`);
    else if (item.explained) note(`${facts.explainedBy} has no sales to explain here.`);
    else if (facts.backtest) note("A backtest works this out for the best sellers only.");
    else note("A run works this out for the best sellers only. For this series, run ", element("code", "typed", command(shown)));
    return drawChart(byId("drivers-chart"), null);
  }
  const sum = (drivers) => total(drivers.map(([, value]) => value));
  const drivers = all.slice(0, MOST_DRIVERS).sort((a, b) => b[1] - a[1]);
  if (all.length > MOST_DRIVERS) drivers.push(["Everything else", sum(all.slice(MOST_DRIVERS))]);
  const published = total(item.forecast), combined = total(item.model_forecast ?? item.forecast);
  drivers.push(["The other models", combined - item.driver_start - sum(all)]);
  if (item.overridden) drivers.push(["Your overrides", published - combined]);
  note(`${facts.explainedBy} starts from a recent level of ${units(item.driver_start)} in ${facts.span}, and these take it to the forecast of ${units(published)}.`);
  const x = drivers.map(([, value]) => value), y = drivers.map((_, position) => position);
  const amount = (value, at) => ({ text: plusMinus(value), y: at, x: 1, xref: "paper", xanchor: "right", xshift: 62, showarrow: false });
  drawChart(byId("drivers-chart"), {
    data: [{ type: "bar", orientation: "h", name: "Units", x, y, hoverinfo: "skip", marker: { color: x.map((value) => (value < 0 ? "#d9820b" : BLUE)) } }],
    layout: {
      height: 280, bargap: 0.35, margin: { b: 8, r: 64 }, annotations: x.map(amount),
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
  drawChart(byId("weights-chart"), members.length ? { data, layout: { height: 250, showlegend: true, xaxis, yaxis: { tickformat: ".0%", range } } } : null);
}

function orderAdvice(item) {
  const lasts = item.runs_out ? `runs out on ${day(item.runs_out)}` : `lasts the ${facts.span}`;
  const order = element("strong", "", item.order ? `Order ${units(item.order)}` : "Order nothing");
  if (item.stockout_risk == null) return [order, ": its stock is unknown."];
  const stock = item.on_hand == null ? "Its stock is unknown, and is taken as none. That" : `The stock of ${units(item.on_hand)}`;
  return [
    order,
    item.order ? `${item.supplier ? ` from ${item.supplier}` : ""}${item.order_value == null ? "" : `, for ${units(item.order_value)}`}, to arrive on ${day(item.arrives)}.` : ".",
    !item.arrives && item.next_order ? ` Its next order day is ${day(item.next_order)}.` : "",
    ` ${stock}, with ${units(item.on_order)} on order, ${lasts}${item.order ? " without this order" : ""}.`,
    ` Risk of a stock-out before the next order: ${share(item.stockout_risk)}.`,
    item.excess ? ` Excess: ${units(item.excess)}.` : "",
  ];
}

/** The sum that gives the order, in the words of the manual. */
function orderSum(item) {
  const terms = [
    ["safety stock", item.safety_stock], ["on hand", -item.on_hand], ["on order", -item.on_order], ["spoiling or too late", item.unusable],
    ["lost before it arrives", -item.unmet], ["pack, minimum or shelf life", item.adjustment],
  ];
  const sum = terms.filter(([, value]) => value).map(([name, value]) => `, ${name} ${plusMinus(value)}`).join("");
  return `Demand until the next order arrives ${units(item.order_demand)}${sum}. Cover with this order: ${units(item.cover)} ${facts.unit}s.`;
}

async function showAlerts(series) {
  const all = await alerts;
  if (shown !== series) return;
  const own = series == null ? [] : all.filter((alert) => (!keys.length || Object.keys(alert.about).length) && picks(alert.about)(series));
  const lines = own.map((alert) => element("li", "", `${alert.message} ${alert.action} `, element("span", "quiet", `Listed on ${day(alert.since)}, id ${alert.id}.`)));
  if (series != null && all.length < facts.alerts) lines.push(element("li", "", "This page has no room for the smallest alerts. All are in alert_series.csv."));
  byId("item-alerts").replaceChildren(...lines);
  byId("item-alerts").hidden = !lines.length;
}

/** Null for none: no other item's figures may stand under a search or an address that found nothing. */
async function showItem(series) {
  if (shown === series) return;
  shown = series;
  showAlerts(series);
  byId("item-view").hidden = byId("item-absent").hidden = true;
  if (series == null) {
    byId("item-name").textContent = "No such series";
    byId("item-about").textContent = facts.indexed < facts.series ? "The search knows only the best sellers." : "This forecast has none with that name.";
    return;
  }
  const held = series < facts.held, about = columns.filter((column) => !column.key && !column.label && valueOf(column, series));
  const described = about.map((column) => `${column.name} ${valueOf(column, series)}`);
  byId("item-name").textContent = label(series);
  byId("item-about").textContent = described.join(" · ");
  byId("item-absent").hidden = held;
  byId("item-command").textContent = command(series);
  if (!held) return;
  const item = (await details)[series];
  if (shown !== series) return;
  byId("item-view").hidden = false;
  const row = { sales: placed(item.history, facts.end - item.history.length) };
  for (const name of ["forecast", "low", "high"]) row[name] = placed(item[name], ORIGIN);
  const cautions = [facts.methods[item.method], item.failures, item.overridden && `Overridden: ${item.overridden}`].filter(Boolean).map((text) => `${text}.`);
  byId("item-about").textContent = [...described, KINDS[item.kind] ?? item.kind, ...(item.new ? ["new"] : [])].join(" · ");
  byId("item-answer").replaceChildren(...answer(row));
  byId("item-order").hidden = item.order == null;
  if (item.order != null) byId("item-order").replaceChildren(...orderAdvice(item));
  byId("item-sum").hidden = !item.order || item.order_demand == null;
  byId("item-sum").textContent = orderSum(item);
  byId("item-caution").hidden = !cautions.length;
  byId("item-caution").textContent = cautions.join(" ");
  drawChart(byId("item-chart"), itemFigure(item, row));
  showParts(item);
  showDrivers(item);
  showWeights(item);
}
