"use strict";
// Shared by the report and the fleet page. Users' text only ever goes in as text nodes.

const byId = (id) => document.getElementById(id);
const count = (number) => number.toLocaleString("en");

function make(tag, attributes, ...children) {
  const drawn = ["svg", "path", "line", "rect", "text"].includes(tag);
  const node = drawn ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.filter(Boolean));
  return node;
}

// UTC, as finely as a stretch of `span` milliseconds calls for.
function moment(time, span = 36e5) {
  const text = new Date(time).toISOString().replace("T", " ");
  return text.slice(0, span < 2e4 ? 22 : span < 18e5 ? 19 : 16);
}

function tick(time, span) {
  return span > 4 * 864e5 ? moment(time).slice(0, 10) : moment(time, span).slice(span > 864e5 ? 5 : 11);
}

function duration(span) {
  const [size, unit] = [[864e5, "days"], [36e5, "h"], [6e4, "min"]].find(([size]) => span >= 1.5 * size) ?? [1e3, "s"];
  return `${+(span / size).toPrecision(2)} ${unit}`;
}

function showFigures(figures) {
  const items = Object.entries(figures).map(([name, value]) => make("div", {}, make("dt", {}, name), make("dd", {}, value)));
  byId("figures").replaceChildren(...items);
}

const key = (name, label) => make("span", {}, make("i", { class: name }), label);

// Measured against expected power, with each occurrence of an incident shaded.
function chart({ times, measured, expected, spans }, width) {
  const known = [...measured, ...expected].filter((watts) => watts !== null);
  if (!known.length) return make("p", { class: "quiet" }, "There are no power readings to chart.");
  const height = 170, left = 58, right = width - 8, bottom = height - 22;
  const first = times[0], span = times.at(-1) - first || 1;
  const highest = Math.max(...known, 1), decade = 10 ** Math.floor(Math.log10(highest / 4));
  const step = decade * [1, 2, 5, 10].find((factor) => 4 * factor * decade >= highest);
  const top = Math.ceil(highest / step) * step;
  const [size, unit] = top >= 2e6 ? [1e6, "MW"] : top >= 2e3 ? [1e3, "kW"] : [1, "W"];
  const x = (time) => left + (right - left) * Math.min(1, Math.max(0, (time - first) / span));
  const y = (watts) => bottom - ((bottom - 8) * Math.max(0, watts)) / top;

  const svg = make("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "Measured and expected power" });
  for (const { started, ended } of spans) {
    // Minutes on a chart of months must still be seen.
    const wide = Math.max(2, x(ended ?? Infinity) - x(started));
    svg.append(make("rect", { class: "span", x: x(started), y: 8, width: wide, height: bottom - 8 }));
  }
  for (let watts = 0; watts <= top * 1.001; watts += step) {
    svg.append(
      make("line", { class: "grid", x1: left, x2: right, y1: y(watts), y2: y(watts) }),
      make("text", { x: left - 6, y: y(watts) + 4, "text-anchor": "end" }, `${+(watts / size).toPrecision(3)} ${unit}`),
    );
  }
  const gaps = width > 500 ? 4 : 2;
  for (let k = 0; k <= gaps; k++) {
    const time = first + (span * k) / gaps, anchor = k === 0 ? "start" : k === gaps ? "end" : "middle";
    svg.append(make("text", { x: x(time), y: height - 4, "text-anchor": anchor }, tick(time, span)));
  }
  for (const [name, line] of Object.entries({ expected, measured })) {
    // A missing value breaks the line; "h0" keeps a lone point visible.
    const moves = line.map((watts, k) => (watts === null ? "" : `${line[k - 1] == null ? "M" : "L"}${x(times[k]).toFixed(1)} ${y(watts).toFixed(1)}h0`));
    svg.append(make("path", { class: name, d: moves.join("") }));
  }
  const legend = make("p", { class: "legend" }, key("measured", "measured"), key("expected", "expected"), spans.length && key("span", "incident"));
  return make("div", {}, svg, legend);
}

// Of an incident, or of one of its occurrences.
function when({ started, ended }) {
  const precision = ended === null ? (started % 6e4 ? 6e4 : 36e5) : ended - started;
  return `${moment(started, precision)} UTC, ${ended === null ? "still open" : `for ${duration(ended - started)}`}`;
}

function latestOccurrences({ latest, count: all }) {
  const lines = latest.map((each) => [when(each), each.lost].filter(Boolean).join(", "));
  if (all > latest.length) lines.push(`and ${count(all - latest.length)} earlier`);
  return make("ul", { class: "occurrences" }, ...lines.map((line) => make("li", {}, line)));
}

function incidentCard(card, open, width) {
  const [last] = card.latest;
  const times = last ? `${count(card.count)} times since ${moment(card.started).slice(0, 10)}; last ${when(last)}` : when(card);
  const node = make(
    "details", { class: `card ${card.severity} ${card.ended === null ? "" : "closed"}`, "data-id": card.id },
    make(
      "summary", {},
      make("span", {}, make("span", { class: "what" }, card.what), card.place && ` (${card.place})`, ` on ${card.group} / ${card.where}`),
      make("strong", { title: "Energy lost" }, card.lost),
      make("span", { class: "quiet" }, times),
      make("span", { class: "quiet" }, card.severity),
    ),
    make(
      "div", { class: "body" },
      card.series && chart(card.series, width - 30),
      last && latestOccurrences(card),
      make("p", {}, card.levels && `${card.levels} when found. `, card.action),
      make("ul", {}, card.strings.join(", ") !== card.where && make("li", {}, `strings: ${card.strings.join(", ")}`), ...card.evidence.map((line) => make("li", {}, line))),
    ),
  );
  node.open = open;
  return node;
}

// Lists the first few, and keeps what the reader has unfolded when the list is drawn again.
function showIncidents(list, cards, { first, unfolded = 0, none, unlisted = 0 }) {
  const wasOpen = new Map([...list.querySelectorAll("details")].map((node) => [node.dataset.id, node.open]));
  const shown = Math.max(first, +list.dataset.shown || 0), width = list.clientWidth;
  const focused = list.contains(document.activeElement) && document.activeElement.closest("details")?.dataset.id;
  list.replaceChildren(...cards.slice(0, shown).map((card, k) => incidentCard(card, wasOpen.get(card.id) ?? k < unfolded, width)));
  if (focused) list.querySelector(`[data-id="${CSS.escape(focused)}"] summary`)?.focus({ preventScroll: true });
  if (!cards.length) list.append(make("p", { class: "quiet" }, none));
  if (cards.length > shown) {
    const more = make("button", { class: "more" }, `Show more (${count(cards.length - shown + unlisted)})`);
    more.onclick = () => {
      list.dataset.shown = shown + 100;
      showIncidents(list, cards, { first, unfolded, none, unlisted });
    };
    list.append(more);
  } else if (unlisted) {
    list.append(make("p", { class: "quiet" }, `${count(unlisted)} more are not listed. Search to narrow them down.`));
  }
}
