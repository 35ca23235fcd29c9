const report = JSON.parse(byId("data").textContent);
const NOT_JUDGED = 254, NO_DATA = 255, MOST_NAMED_ROWS = 150;
// Percent of expected power, and its colour. Darker is worse, whatever the eye makes of the hue.
const SCALE = [[0, [110, 10, 30]], [50, [198, 47, 47]], [80, [240, 140, 40]], [92, [250, 215, 110]], [98, [190, 228, 214]], [200, [190, 228, 214]]];

function colour(cell) {
  if (cell >= NOT_JUDGED) return cell === NO_DATA ? [91, 95, 199, 110] : [140, 148, 160, 50];
  const upper = SCALE.findIndex(([percent], k) => k > 0 && percent >= cell);
  const [from, low] = SCALE[upper - 1], [to, high] = SCALE[upper];
  return [...low.map((part, k) => Math.round(part + ((high[k] - part) * (cell - from)) / (to - from))), 255];
}

function showHeatMap({ rows, start, step, columns, cells }) {
  if (!rows.length) return void (byId("heat-section").hidden = true);
  const values = Uint8Array.from(atob(cells), (char) => char.charCodeAt(0));
  const canvas = Object.assign(byId("heat"), { width: columns, height: rows.length });
  const picture = new ImageData(columns, rows.length), colours = Array.from({ length: 256 }, (_, cell) => colour(cell > 200 && cell < NOT_JUDGED ? 200 : cell));
  values.forEach((cell, k) => picture.data.set(colours[cell], 4 * k));
  canvas.getContext("2d").putImageData(picture, 0, 0);

  const named = rows.length <= MOST_NAMED_ROWS, oneGroup = rows.every(([group]) => group === rows[0][0]);
  const label = ([group, string]) => (oneGroup ? string : `${group} / ${string}`);
  canvas.style.height = `${rows.length * (named ? 16 : 2)}px`;
  if (named) byId("heat-names").append(...rows.map((row) => make("div", { title: label(row) }, label(row))));
  const span = step * columns;
  byId("heat-times").append(...[0, 1, 2, 3, 4].map((k) => make("span", {}, tick(start + (span * k) / 4, span))));
  for (const [cell, text] of [[100, "as expected"], [90, "90%"], [80, "80%"], [50, "50%"], [0, "nothing"], [NOT_JUDGED, "night or not judged"], [NO_DATA, "no data"]]) {
    const swatch = key("", text), [red, green, blue, alpha] = colours[cell];
    swatch.firstChild.style.background = `rgb(${red} ${green} ${blue} / ${alpha / 255})`;
    byId("heat-legend").append(swatch);
  }
  const part = rows.length < report.strings ? ` ${count(rows.length)} of the strings are shown, with every troubled one that fits.` : "";
  byId("heat-cell").textContent = `Each cell is ${duration(step).replace("24 h", "a day")}. Point at one to read it.${part}`;
  canvas.onpointermove = canvas.onpointerdown = ({ offsetX, offsetY }) => {
    const within = (share, size) => Math.max(0, Math.min(size - 1, Math.floor(share * size)));
    const row = within(offsetY / canvas.clientHeight, rows.length), column = within(offsetX / canvas.clientWidth, columns);
    const cell = values[row * columns + column];
    const value = cell === NO_DATA ? "no data" : cell === NOT_JUDGED ? "not judged" : `${cell}% of expected`;
    byId("heat-cell").textContent = `${rows[row].join(" / ")}, from ${moment(start + column * step, span)} UTC: ${value}`;
  };
}

function showQuality({ reasons, totals, rows }) {
  const line = (tag, cells) => make("tr", {}, ...cells.map((cell) => make(tag, {}, typeof cell === "number" ? cell && count(cell) : cell)));
  byId("quality").hidden = !rows.length;
  byId("quality").append(
    make("table", {}, line("th", ["Readings not judged", "", ...reasons]), line("td", ["All", "", ...totals]), ...rows.map((row) => line("td", row))),
  );
  byId("notes").append(...report.notes.map((note) => make("li", {}, note)));
}

function showJudged({ judged: [first, ...rest], verdict, cards }) {
  byId("judged").hidden = !first && !verdict;
  byId("judged").append(make("p", {}, make("strong", {}, verdict), " ", first), ...rest.map((line) => make("p", { class: "quiet" }, line)));
  // Zeros would claim more than the verdict may.
  byId("figures").hidden = byId("incident-section").hidden = !cards.length;
}

// `line` is in percent of the chart's height.
function smallChart({ name, peak, apart, line }) {
  const width = 150, height = 54, lowest = Math.min(0, ...line);
  const y = (percent) => 2 + ((height - 4) * (100 - percent)) / (100 - lowest);
  const x = (k) => ((width * (k + 0.5)) / line.length).toFixed(1);
  const moves = line.map((value, k) => (value === null ? "" : `${line[k - 1] == null ? "M" : "L"}${x(k)} ${y(value).toFixed(1)}h0`));
  return make(
    "figure", { class: "panel" },
    make("figcaption", {}, name),
    make(
      "svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": `${name}, at most ${peak}` },
      make("line", { class: "grid", x1: 0, x2: width, y1: y(0), y2: y(0) }),
      make("path", { class: apart ? "measured apart" : "measured", d: moves.join("") }),
    ),
    make("div", {}, make("strong", {}, peak), apart && " on its own scale"),
  );
}

function showDays(groups) {
  byId("day-section").hidden = !groups.length;
  const drawn = groups.reduce((sum, { strings }) => sum + strings.length, 0), daily = groups.every(({ step }) => step >= 864e5);
  byId("day-note").textContent =
    (daily ? "The last weeks, with each string's best day. Strings rise and fall together with the weather." : "A bright day, with each string's peak. A string rises with the sun and is dark at night.") +
    " A battery, a load or a counter does not. A group's strings share one scale." +
    (drawn < report.strings ? ` ${count(report.strings - drawn)} of the ${count(report.strings)} strings are left out. Those with incidents come first.` : "");
  for (const { group, start, step, strings } of groups) {
    const span = step * strings[0].line.length, date = (time) => moment(time).slice(0, 10);
    const times = step >= 864e5 ? `${date(start + step / 2)} to ${date(start + span - step / 2)}` : `${moment(start, span)} UTC, for ${duration(span)}`;
    byId("days").append(make("h3", {}, group, " ", make("span", { class: "quiet" }, times)), make("div", { class: "days" }, ...strings.map(smallChart)));
  }
}

function showColumns(columns, all) {
  byId("column-section").hidden = !all;
  const unused = columns.filter(({ used }) => !used).length, manyFiles = columns.some(({ file }) => file !== columns[0].file);
  byId("column-note").textContent =
    `${all > columns.length ? `The first ${count(columns.length)} of ` : ""}${count(all)} in all, ${count(unused)} not used. [columns] in a plant file changes a role.`;
  const line = (tag, attributes, cells) => make("tr", attributes, ...cells.slice(0, manyFiles ? 5 : 4).map((cell) => make(tag, {}, cell)));
  const table = make("table", {}, line("th", {}, ["Column", "Role", "Unit", "Why", "File"]));
  for (const { column, role, unit, reason, file, used } of columns) table.append(line("td", used ? {} : { class: "quiet" }, [column, role, unit, reason, file]));
  byId("columns").append(table);
}

const [from, to] = report.span ?? [];
byId("about").textContent = report.files.join(", ") + (report.span ? ` · ${moment(from, to - from)} to ${moment(to, to - from)} UTC` : "");
showFigures({
  "Energy lost": report.lost,
  Incidents: count(report.cards.length),
  "Still open": count(report.cards.filter((card) => card.ended === null).length),
  Strings: count(report.strings),
});
showJudged(report);
showHeatMap(report.heat);
showIncidents(byId("incidents"), report.cards, { first: 100, unfolded: 10, none: "" });
showDays(report.days);
showColumns(report.columns, report.column_count);
showQuality(report.quality);
