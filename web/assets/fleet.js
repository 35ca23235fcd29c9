// Worst first.
const STATES = { fault: "fault", sensor: "sensor", no_data: "no data", unknown: "unknown", ok: "ok" };
const REFRESH_MS = 2000, MOST_STRINGS = 20000, MANY_STRINGS = 600, MOST_SOURCES = 30;
const byName = new Intl.Collator("en", { numeric: true }).compare;
const drawn = new Map();
let chosen = null, timer, asked = 0;

async function ask(route, query) {
  const reply = await fetch(`page/${route}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(15000) });
  if (!reply.ok) throw new Error(reply.statusText);
  return reply.json();
}

// A group is drawn again only when one of its strings changes state.
function groupNode([group, strings, states]) {
  const looks = JSON.stringify([strings, states]);
  if (drawn.get(group)?.looks !== looks) {
    const cells = strings.map((string, k) => make("button", { class: states[k], title: `${string}: ${STATES[states[k]]}`, value: string }));
    drawn.set(group, { looks, node: make("div", { class: "group", "data-group": group }, make("h3", {}, group), make("div", {}, ...cells)) });
  }
  return drawn.get(group).node;
}

function showStrings(groups, text, troubled) {
  const totals = Object.fromEntries(Object.keys(STATES).map((state) => [state, 0]));
  for (const [, , states] of groups) for (const state of states) totals[state]++;
  byId("legend").replaceChildren(...Object.entries(STATES).map(([state, label]) => key(state, `${label} ${count(totals[state])}`)));

  const worst = ([, , states]) => Object.keys(STATES).findIndex((state) => states.includes(state));
  const found = groups
    .filter(([group, strings]) => !text || troubled.has(group) || [group, ...strings].some((name) => name.toLowerCase().includes(text)))
    .sort((one, other) => worst(one) - worst(other) || byName(one[0], other[0]));
  let room = MOST_STRINGS;
  const nodes = found.filter(([, strings]) => (room -= strings.length) >= 0).map(groupNode), list = byId("groups");
  list.classList.toggle("many", MOST_STRINGS - room > MANY_STRINGS);
  if (nodes.length !== list.children.length || nodes.some((node, k) => node !== list.children[k])) list.replaceChildren(...nodes);
  byId("unshown").textContent = room < 0 ? `${count(found.length - nodes.length)} more groups are no worse than these. Search to find one.`
    : !groups.length ? "No data has come yet." : !found.length ? "No string matches." : "";
  return Object.values(totals).reduce((sum, part) => sum + part);
}

function showSources(sources, text) {
  const found = sources.filter(({ name, group }) => `${name} ${group}`.toLowerCase().includes(text));
  const items = found.slice(0, MOST_SOURCES).map(({ name, group, state, error, last_reading_s: last }) =>
    make(
      "li", { class: state },
      make("strong", {}, state), ` ${name}`, group && ` (${group})`,
      make("span", { class: "quiet" }, last ? `Last reading ${moment(last * 1000, 6e4)} UTC.` : "No reading yet.", error && ` Last error: ${error}`),
    ));
  if (found.length > items.length) items.push(make("li", { class: "quiet" }, `${count(found.length - items.length)} more are no worse than these.`));
  byId("sources").replaceChildren(...items);
  byId("collected").hidden = !items.length;
}

async function showString() {
  const wanted = chosen, { series, cards } = await ask("string", wanted);
  if (wanted !== chosen) return;
  byId("string-chart").replaceChildren(chart(series, byId("string-chart").clientWidth));
  showIncidents(byId("string-incidents"), cards, { first: 5, unfolded: 1, none: "This string has no recent incident." });
}

async function refresh() {
  clearTimeout(timer);
  const turn = ++asked, text = byId("find").value.trim().toLowerCase();
  try {
    const fleet = await ask("fleet", { find: text });
    if (turn !== asked) return;
    const strings = showStrings(fleet.groups, text, new Set(fleet.cards.map((card) => card.group)));
    showSources(fleet.sources, text);
    byId("notices").replaceChildren(...fleet.notices.map((line) => make("li", {}, line)));
    byId("unused").textContent = fleet.unused.join(" ");
    const judged = fleet.groups.some(([, , states]) => states.includes("ok"));
    showFigures({ "Open incidents": count(fleet.open), "Energy lost": fleet.lost, "Latest power": fleet.power, Strings: count(strings) });
    showIncidents(byId("incidents"), fleet.cards, { first: innerWidth > 800 ? 12 : 5, none: text ? "No incident matches." : fleet.trouble || !judged ? "None known." : "No incidents.", unlisted: fleet.unlisted });
    if (chosen) await showString();
    Object.assign(byId("link"), fleet.trouble ? { className: "lost", textContent: `Not watching: ${fleet.trouble}` } : { className: "", textContent: "Live" });
  } catch {
    Object.assign(byId("link"), { className: "lost", textContent: "No answer from the worker: what you see is out of date" });
  }
  if (turn === asked) timer = setTimeout(refresh, REFRESH_MS);
}

byId("groups").onclick = ({ target }) => {
  if (target.tagName !== "BUTTON") return;
  chosen = { group: target.closest(".group").dataset.group, string: target.value };
  byId("string-name").textContent = `${chosen.group} / ${chosen.string}`;
  for (const part of ["string-chart", "string-incidents"]) byId(part).replaceChildren();
  byId("string").showModal();
  refresh();
};
byId("string").onclose = () => (chosen = null);
byId("find").oninput = refresh;
refresh();
