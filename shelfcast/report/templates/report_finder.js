"use strict";
// Finding a series: by search, or by the page's address. A series is its position in the index.
//
// `#item/store=Leeds/item=42` stands for the series with those keys or attributes, and `#alert/ID` for an alert's.

const MOST_RESULTS = 50;
const every = Array.from({ length: facts.indexed }, (_, series) => series);
let searchable = null;

const address = (series) => "#item" + keys.map((key) => `/${encodeURIComponent(key.name)}=${encodeURIComponent(valueOf(key, series))}`).join("");
const isNew = (since) => since === facts.dates[facts.end - 1];
CELLS.since = { text: (since) => (isNew(since) ? "New" : day(since)), node: (since) => (isNew(since) ? element("span", "badge warn", "New") : null), isOrdered: true };
CELLS.series = { text: label, node: (series) => link(label(series), address(series)) };

/** Series that hold every word. The whole query as a name or a value comes first, then whole words. */
function matches(query) {
  const phrase = folded(query).trim(), words = phrase.split(/\s+/);
  if (!phrase) return every;
  searchable ??= every.map((series) => folded(["", label(series), selector(series), ...columns.map((column) => valueOf(column, series)), ""].join("\n")));
  const ranks = [[], [], []];
  for (const series of every) {
    const text = searchable[series];
    if (!words.every((word) => text.includes(word))) continue;
    const whole = () => words.every((word) => text.split(/\s/).includes(word));
    ranks[text.includes(`\n${phrase}\n`) ? 0 : whole() ? 1 : 2].push(series);
  }
  return ranks.flat();
}

/** List some series, and show the first of them. */
function present(matching, about = "") {
  const count = `${matching.length.toLocaleString("en-US")} series${about}`;
  byId("found").textContent = !matching.length ? "No series matches." : `${count}${matching.length > MOST_RESULTS ? `; the first ${MOST_RESULTS}` : ""}`;
  byId("results").replaceChildren(...matching.slice(0, MOST_RESULTS).map((series) => {
    const button = element("button", series < facts.held ? "typed" : "typed absent", label(series));
    button.onclick = () => {
      history.replaceState(null, "", address(series));
      markChosen(byId("results"), button);
      showItem(series);
    };
    return button;
  }));
  markChosen(byId("results"), byId("results").firstChild);
  showItem(matching[0] ?? null);
}

/** The series that the address names, with words for them; null for an address that names none. */
async function addressed() {
  const [kind, ...parts] = location.hash.slice(1).split("/");
  if (!parts.length || !["item", "alert"].includes(kind)) return null;
  if (kind === "alert") {
    const members = (await alerts).filter((member) => member.alert === parts[0]).slice(0, 1000);
    return [[...new Set(members.flatMap((member) => every.filter(picks(member.about))))], ` in the alert ${parts[0]}`];
  }
  try {
    const about = Object.fromEntries(parts.map((part) => part.split("=").map(decodeURIComponent)));
    return [every.filter(picks(about)), ` with ${Object.entries(about).map((pair) => pair.join(" ")).join(", ")}`];
  } catch {
    return [[]]; // The address was cut in the middle of a letter.
  }
}

async function follow() {
  const found = await addressed();
  if (!found) return false;
  byId("search").value = "";
  present(...found);
  byId("item").scrollIntoView();
  byId("item-name").focus({ preventScroll: true });
  return true;
}

byId("search").addEventListener("input", () => {
  const matching = matches(byId("search").value);
  history.replaceState(null, "", matching.length ? address(matching[0]) : "#item");
  present(matching);
});
addEventListener("hashchange", follow);
document.addEventListener("click", (event) => {
  const anchor = event.target.closest?.("a[href^='#']");
  if (!anchor || event.ctrlKey || event.metaKey || event.shiftKey) return;
  if (anchor.hash === location.hash) follow();
  // Moving about the page must not cost an item its address.
  if (anchor.closest("nav") && location.hash.includes("/")) {
    event.preventDefault();
    const section = Object.assign(byId(anchor.hash.slice(1)), { tabIndex: -1 });
    section.scrollIntoView();
    section.focus({ preventScroll: true });
  }
});
// The lists come first, as they move everything below them.
drawListings().then(follow).then((isFound) => isFound || byId("search").value || present(every));
