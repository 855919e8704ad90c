"use strict";

const AXIS = { gridcolor: "#edf0f3", linecolor: "#d5dce3", zerolinecolor: "#c4cdd6", automargin: true, title: { standoff: 8, font: { size: 12 } }, ticklabelstandoff: 4 };
const LOOK = {
  font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#5d6975" },
  colorway: ["#2563c9", "#0e8f7e", "#d9820b", "#7a52c7", "#c93c3c", "#66727f"],
  margin: { l: 48, r: 12, t: 12, b: 32 },
  paper_bgcolor: "rgba(0,0,0,0)",
  plot_bgcolor: "rgba(0,0,0,0)",
  hovermode: "x unified",
  dragmode: false, // A swipe must scroll the page.
  hoverlabel: { bgcolor: "#fff", namelength: -1 },
  legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
  xaxis: { ...AXIS, showgrid: false },
  yaxis: AXIS,
};

const byId = (id) => document.getElementById(id);

/** The value that the `data` macro stored under this id. */
function readData(id) {
  return JSON.parse(document.getElementById(id).textContent);
}

/** Users' text for a chart label: Plotly reads tags in labels. */
function literal(text) {
  return String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

/** A chart's figures as a table, with a row for each place on its main axis. */
function chartTable(box, { data, layout }) {
  const traces = data.filter((trace) => trace.name && trace.x && trace.y && trace.type !== "heatmap"), rows = new Map();
  const plain = (text) => new DOMParser().parseFromString(String(text), "text/html").body.textContent;
  traces.forEach((trace, column) => {
    const [places, values] = trace.orientation === "h" ? [trace.y.map((y) => plain(layout.yaxis?.ticktext?.[y] ?? y)), trace.x] : [trace.x, trace.y];
    places.forEach((place, at) => {
      if (values[at] != null) rows.set(place, { place, ...rows.get(place), [column]: trace.meta === "mark" ? "yes" : values[at] });
    });
  });
  const listed = [...rows.values()], isDated = /^\d{4}-\d\d-\d\d$/.test(listed[0]?.place);
  if (isDated) listed.sort((a, b) => b.place.localeCompare(a.place));
  const isShare = (trace) => `${layout.yaxis?.tickformat}${trace.texttemplate}`.includes("%");
  const columns = traces.map((trace, name) => ({ name, heading: plain(trace.meta?.heading ?? trace.name), kind: trace.meta === "mark" ? "text" : isShare(trace) ? "share" : "exact" }));
  const place = { name: "place", heading: isDated ? "Date" : layout.xaxis?.title?.text ?? "", kind: isDated ? "date" : "text" };
  drawListing(box, { columns: [place, ...columns], first: 31 }, listed);
}

/** Draw or redraw `{data, layout, views}` in an element, or put the element away where there is no figure.

What a pointer gets from the chart, a keyboard gets from the buttons for its `views` and from its table of values. */
function drawChart(figureElement, figure) {
  if (!figureElement.tools) {
    figureElement.after(figureElement.tools = element("div", "chart-tools"));
  }
  figureElement.hidden = figureElement.tools.hidden = !figure;
  if (!figure) return;
  const views = element("div", "tabs", ...Object.entries(figure.views ?? {}).map(([label, view]) => {
    const button = element("button", "", label);
    button.onclick = () => {
      markChosen(views, button);
      Plotly.relayout(figureElement, structuredClone(view));
    };
    return button;
  }));
  markChosen(views, views.firstChild);
  const box = element("div", "listing"), values = element("details", "", element("summary", "", "Values"), box);
  values.ontoggle = () => values.open && chartTable(box, figure);
  figureElement.tools.replaceChildren(views, values);
  const layout = { template: { layout: LOOK }, ...structuredClone(figure.layout) };
  Plotly.react(figureElement, figure.data, layout, { responsive: true, displayModeBar: false, doubleClick: false });
}

function markChosen(container, chosen) {
  for (const child of container.children) {
    child.classList.toggle("chosen", child === chosen);
    if (child.matches("button")) child.setAttribute("aria-pressed", child === chosen);
  }
}

for (const source of document.querySelectorAll(".chart > script")) {
  drawChart(source.parentElement, JSON.parse(source.textContent));
}
