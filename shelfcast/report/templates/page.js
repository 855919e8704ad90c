"use strict";

const AXIS = { gridcolor: "#edf0f3", linecolor: "#d5dce3", zerolinecolor: "#c4cdd6", automargin: true, title: { standoff: 8, font: { size: 12 } }, ticklabelstandoff: 4 };
const LOOK = {
  font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#5d6975" },
  colorway: ["#2563c9", "#0e8f7e", "#d9820b", "#7a52c7", "#c93c3c", "#66727f"],
  margin: { l: 48, r: 12, t: 12, b: 32 },
  paper_bgcolor: "rgba(0,0,0,0)",
  plot_bgcolor: "rgba(0,0,0,0)",
  hovermode: "x unified",
  hoverlabel: { bgcolor: "#fff", namelength: -1 },
  legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
  xaxis: { ...AXIS, showgrid: false },
  yaxis: AXIS,
};

/** The value that the `data` macro stored under this id. */
function readData(id) {
  return JSON.parse(document.getElementById(id).textContent);
}

/** Users' text for a chart label: Plotly reads tags in labels. */
function literal(text) {
  return String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

/** Draw or redraw `{data, layout}` in an element. */
function drawChart(element, figure) {
  const layout = { template: { layout: LOOK }, ...figure.layout };
  return Plotly.react(element, figure.data, layout, { responsive: true, displayModeBar: false });
}

for (const source of document.querySelectorAll(".chart > script")) {
  drawChart(source.parentElement, JSON.parse(source.textContent));
}
