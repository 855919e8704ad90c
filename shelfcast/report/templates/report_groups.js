"use strict";
// What will we sell? One chart, and a table of groups that chooses what it shows.

function sparkline(group) {
  const start = Math.max(0, ORIGIN - Math.max(2 * facts.horizon, 12)), end = ORIGIN + facts.horizon;
  const top = Math.max(...group.sales.slice(start, end), ...group.forecast.slice(start, end)) || 1;
  const shape = (tag, attributes) => {
    const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    return node;
  };
  const path = (values, stroke) => {
    const point = (value, at) => (value == null ? [] : `${(200 * at) / (end - start)},${25 - (23 * value) / top}`);
    return shape("polyline", { points: values.slice(start, end).flatMap(point).join(" "), stroke });
  };
  const picture = shape("svg", { width: 200, height: 26, "aria-hidden": true });
  picture.append(path(group.sales, PALE), path(group.forecast, BLUE));
  return picture;
}

function showGroup(group) {
  const yearBefore = group.sales.map((_, period) => (period >= ORIGIN ? group.sales[period - facts.year] ?? null : null));
  const extra = yearBefore.some((value) => value != null) ? [line(yearBefore, "A year earlier", PALE, 1.2, { legendrank: 1002 })] : [];
  byId("group-answer").replaceChildren(element("span", "typed", `${groupName(group)}: `), ...answer(group));
  drawChart(byId("group-chart"), salesFigure(group, 320, extra));
}

function groupName(group) {
  return /\p{L}{2}/u.test(group.group) ? group.group : `${group.level} ${group.group}`;
}

CELLS.sparkline = { text: () => "", node: sparkline };
CELLS.group = {
  text: groupName,
  node: (group) => Object.assign(element("button", "typed", groupName(group)), { onclick: () => showGroup(group) }),
};

function listGroups(groups) {
  const columns = [
    ["group", "Group", "group"], ["group", "Recent sales and forecast", "sparkline"], ["ahead", `Forecast, ${facts.span}`, "amount"],
    ["sold", facts.backtest ? "Sold" : `Last ${facts.span}`, "amount"], ["toSold", "Difference", "change"],
    ["lastYear", "A year earlier", "amount"], ["toLastYear", "Difference", "change"],
  ];
  const rows = groups.map((group) => {
    const { ahead, sold, lastYear } = sums(group), to = (base) => (ahead != null && base > 0 ? ahead / base - 1 : null);
    return { group, ahead, sold, lastYear, toSold: to(sold), toLastYear: to(lastYear) };
  });
  drawListing(byId("groups"), { columns: columns.map(([name, heading, kind]) => ({ name, heading, kind })), first: 12 }, rows);
}

unpack(byId("packed-groups").textContent).then(([total, ...groups]) => {
  for (const level of new Set(groups.toSorted((a, b) => a.depth - b.depth).map((group) => group.level))) {
    const tab = element("button", "typed", `By ${level}`);
    tab.onclick = () => {
      markChosen(byId("levels"), tab);
      listGroups([total, ...groups.filter((group) => group.level === level)]);
      showGroup(total);
    };
    byId("levels").append(tab);
  }
  groups.length ? byId("levels").firstChild.click() : showGroup(total);
});
