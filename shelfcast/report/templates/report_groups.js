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

function markChosen(container, chosen) {
  for (const child of container.children) child.classList.toggle("chosen", child === chosen);
}

function showGroup(group) {
  const yearBefore = group.sales.map((_, period) => (period >= ORIGIN ? group.sales[period - facts.year] ?? null : null));
  const extra = yearBefore.some((value) => value != null) ? [line(yearBefore, "A year earlier", PALE, 1.2, { legendrank: 1002 })] : [];
  byId("group-answer").replaceChildren(element("span", "typed", `${groupName(group)}: `), ...answer(group));
  show("group-chart", salesFigure(group, 320, extra));
}

function groupName(group) {
  return /\p{L}{2}/u.test(group.group) ? group.group : `${group.level} ${group.group}`;
}

function groupRow(group) {
  const { ahead, sold, lastYear } = sums(group);
  const numbers = [units(ahead), units(sold), difference(ahead, sold), units(lastYear), difference(ahead, lastYear)];
  const name = element("td", "", element("button", "typed", groupName(group)));
  const row = element("tr", "", name, element("td", "", sparkline(group)), ...numbers.map((text) => element("td", "numeric", text)));
  row.onclick = () => {
    markChosen(byId("groups"), row);
    showGroup(group);
  };
  return row;
}

unpack("packed-groups").then(([total, ...groups]) => {
  if (!groups.length) return showGroup(total);
  for (const level of new Set(groups.toSorted((a, b) => a.depth - b.depth).map((group) => group.level))) {
    const tab = element("button", "typed", `By ${level}`);
    tab.onclick = () => {
      markChosen(byId("levels"), tab);
      byId("groups").replaceChildren(...[total, ...groups.filter((group) => group.level === level)].map(groupRow));
      byId("groups").firstChild.click();
    };
    byId("levels").append(tab);
  }
  byId("levels").firstChild.click();
});
