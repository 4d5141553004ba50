// Polls the service and shows it. Names come from users' files, so they are only ever set as text.
import { calendar, clock, colour, day, draw, number, surface } from "./chart.js";

const listed = 150; // the most rows in the list; the map and the filter reach the others
const $ = id => document.getElementById(id);
const count = n => n.toLocaleString("en");
const micros = us => us < 1e3 ? `${number(us, 3)} µs` : us < 1e6 ? `${number(us / 1e3, 3)} ms` : `${number(us / 1e6, 3)} s`;

let plants = [], view = null, paused = false, pointer = null, before = null, grid = null;

function show(element, text, className) {
  if (element.textContent !== text) element.textContent = text;
  if (className !== undefined) element.className = className;
}

// children gives a parent exactly n children, keeping those that it has.
function children(parent, n, tag, parts) {
  while (parent.children.length > n) parent.lastChild.remove();
  while (parent.children.length < n) parent.appendChild(document.createElement(tag)).append(...parts());
  return parent.children;
}

const elements = (...tags) => tags.map(tag => document.createElement(tag));
const link = name => `#${new URLSearchParams({ plant: name })}`;

function chosen() {
  const name = new URLSearchParams(location.hash.slice(1)).get("plant");
  return (plants.find(p => p.name === name) ?? plants[0])?.name;
}

// condition is the one word that matters most about a plant, and its tone.
function condition(plant) {
  const ailing = plant.ailing ?? Object.values(plant.sensors ?? {}).some(s => s.state !== "ok");
  if (plant.state === "standby") return ["standby", "idle"];
  if (plant.state === "silent") return ["silent", "bad"];
  if (plant.mode === "manual") return ["manual", "hand"];
  if (plant.state === "waiting") return ["waiting", "idle"];
  if (plant.status === "blind") return ["blind", "bad"];
  if (plant.status === "failed" || plant.status === "unbounded") return ["failing", "bad"];
  if (plant.status === "infeasible") return ["infeasible", "bad"];
  if (plant.safe) return ["safe", "warn"];
  if (ailing) return ["sensor fault", "warn"];
  return [plant.status, plant.status === "converged" ? "good" : "warn"];
}

const tone = plant => condition(plant)[1];
const urgency = plant => ["bad", "hand", "warn", "good", "idle"].indexOf(tone(plant));
const sentence = text => text ? `${text[0].toUpperCase()}${text.slice(1)}.`.replaceAll("`", "") : "";

// when prints a plant time, as the time of day if it is one.
function when(t, withDay) {
  const unix = calendar(view);
  if (!unix) return `t = ${number(t, 12)}`;
  return (withDay ? `${day(unix(t))} ` : "") + clock(unix(t), unix(view.dt) - unix(0));
}

function lasting(span) {
  const unix = calendar(view), seconds = unix && unix(span) - unix(0);
  if (!unix) return number(span, 3);
  return seconds < 120 ? `${number(seconds, 2)} s` : seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${number(seconds / 3600, 2)} h`;
}

function showTotals({ trouble, failing }) {
  const now = { at: performance.now(), actions: plants.reduce((sum, p) => sum + p.actions, 0) };
  const parts = [`${count(plants.length)} ${plants.length === 1 ? "plant" : "plants"}`];
  for (const word of plants.length > 1 ? ["blind", "failing", "silent", "infeasible", "manual", "sensor fault", "waiting", "standby"] : []) {
    const n = plants.filter(p => condition(p)[0] === word).length;
    if (n) parts.push(`${count(n)} ${word}`);
  }
  if (before && now.actions >= before.actions) {
    parts.push(`${count(+((now.actions - before.actions) / (now.at - before.at) * 1e3).toPrecision(2))} actions/s`);
  }
  before = now;
  show($("totals"), parts.join("  ·  "));
  showLink(trouble ? "not acting" : "live", trouble ? "bad" : "good",
    [sentence(trouble), ...Object.entries(failing).map(([output, why]) => `Control goes on, but the ${output} cannot be written: ${why}.`)]);
}

function showLink(word, linkTone, alarms) {
  show($("link"), word, `badge ${linkTone}`);
  show($("alarm"), alarms.filter(Boolean).join("\n"));
  document.body.classList.toggle("stale", word === "no answer");
}

function showFleet() {
  $("fleet").hidden = plants.length < 2;
  if (plants.length < 2) return;
  const query = $("search").value.trim().toLowerCase(), current = chosen();
  const matches = p => `${p.name} ${p.state} ${p.status} ${condition(p)[0]}`.toLowerCase().includes(query);
  const found = plants.filter(matches).sort((a, b) => urgency(a) - urgency(b));
  const rows = children($("list"), Math.min(found.length, listed), "a", () => elements("span", "small"));
  [...rows].forEach((row, i) => {
    const p = found[i];
    Object.assign(row, { href: link(p.name), className: tone(p), ariaCurrent: p.name === current });
    show(row.firstChild, p.name);
    show(row.lastChild, tone(p) === "good" ? micros(p.us) : condition(p)[0]);
  });
  show($("more"), found.length > listed ? `${count(found.length - listed)} more: filter, or pick a square.` : found.length ? "" : "No plant matches.");

  const map = $("map"), columns = Math.max(14, Math.ceil(Math.sqrt(plants.length * 1.5)));
  map.hidden = plants.length <= 12;
  grid = { columns, side: map.clientWidth / columns };
  map.style.height = `${Math.ceil(plants.length / columns) * grid.side}px`;
  const { pen } = surface(map), inks = Object.fromEntries(["good", "warn", "bad", "idle", "hand", "text"].map(n => [n, colour(n)]));
  plants.forEach((p, i) => {
    Object.assign(pen, { fillStyle: inks[p.name === current ? "text" : tone(p)], globalAlpha: matches(p) ? 1 : 0.15 });
    pen.fillRect(i % columns * grid.side, Math.floor(i / columns) * grid.side, grid.side * 0.8, grid.side * 0.8);
  });
}

// headline says what is out of the ordinary, and what the plant gets meanwhile.
function headline() {
  const gets = view.safe ? "The plant gets its safe input." : "";
  const inputs = view.traces.filter(t => t.kind === "input" && t.value.length).map(t => `${t.name} = ${number(t.value.at(-1))}`);
  const expired = Object.keys(view.sensors ?? {}).filter(name => view.sensors[name].expired).slice(0, 5);
  const byHand = view.mode === "manual" ? `An operator has set the inputs${inputs.length ? `: ${inputs.join(", ")}` : ""}.` : "";
  const [word, ownTone] = condition(view);
  const detail = {
    standby: "This process is not acting for the plant: another holds it, or the lease has run out.",
    waiting: "No measurement has come yet.",
    silent: `No measurement for ${count(Math.round(view.age_s))} s. ${byHand}`,
    manual: `${byHand} ${sentence(view.fault)}`,
    blind: `${expired.length ? `No good reading of ${expired.join(", ")}.` : sentence(view.fault)} ${gets}`,
    failing: `${sentence(view.fault)} ${gets || "The plant follows the last good plan."}`,
  }[word] ?? `${sentence(view.fault)} ${gets}`;
  if (view.shadow) return [detail.trim() ? `Shadow, ${word}` : "Shadow", `Nothing is sent to the plant. ${view.fault ? sentence(view.fault) : ""}`, ownTone === "bad" ? "bad" : "hand"];
  return [word && detail.trim() && word[0].toUpperCase() + word.slice(1), detail, ownTone];
}

// showSensors lists the sensors that are at fault, and the forecasts.
function showSensors() {
  const badges = [
    ...Object.entries(view.sensors ?? {}).filter(([, s]) => s.state !== "ok").slice(0, 20)
      .map(([name, s]) => [`${name}: ${s.state}, no good reading for ${lasting(s.age)}`, s.expired ? "bad" : "warn"]),
    ...Object.entries(view.forecasts ?? {})
      .map(([name, f]) => [`${name}: forecast ${f.run_out ? "ran out at" : "until"} ${when(f.until, true)}`, f.run_out ? "warn" : "good"]),
  ];
  [...children($("sensors"), badges.length, "li", () => [])].forEach((item, i) => show(item, badges[i][0], `badge ${badges[i][1]}`));
}

function notices() {
  return [
    view.dormant && `The file has no place for these settings: ${view.dormant.join(", ")}.`,
    view.devices?.last_cause && `Last unreadable message, on ${view.devices.last_address}: ${view.devices.last_cause}`,
    view.last_refusal && `Last refusal: ${view.last_refusal}`,
  ].filter(Boolean).join("\n");
}

function role(trace) {
  if (trace.kind === "parameter") return trace.estimated ? "learned parameter" : "outside signal";
  if (trace.kind === "state" && !trace.measured.some(v => v != null)) return "state, not measured";
  return trace.kind === "solve" ? "µs" : trace.kind;
}

function showPlant() {
  if (!view) return;
  const refused = Object.values(view.counts.refused).reduce((a, b) => a + b, 0);
  const [word, detail, headlineTone] = headline();
  document.title = [word, view.name, "proxmpc"].filter(Boolean).join(" · ");
  Object.assign($("headline"), { hidden: !word, className: headlineTone });
  show($("headline").firstChild, word || "");
  show($("headline").lastChild, detail);
  showSensors();
  show($("name"), view.name);
  show($("state"), `${view.state} · ${view.mode}`, `badge ${tone(view)}`);
  const unix = calendar(view);
  show($("time").firstChild, unix ? when(view.t) : number(view.t, 12));
  show($("time").lastChild, unix ? day(unix(view.t), "numeric") : "");
  show($("status"), view.status ?? "–", tone({ status: view.status, mode: view.status, state: view.status ? "active" : "waiting" }));
  show($("solve"), view.counts.actions ? micros(view.solve_us.mean) : "–");
  show($("actions"), count(view.counts.actions));
  show($("skipped"), count(view.counts.skipped), view.counts.skipped ? "warn" : "");
  show($("refused"), count(refused), refused ? "warn" : "");
  show($("notice"), notices());
  show($("hidden"), view.hidden ? `${view.hidden} more variables are not drawn; the status request has them all.` : "");

  const traces = view.times.length ? [...view.traces, { name: "Solve time", kind: "solve", value: view.solves }] : [];
  $("charts").className = traces.length % 2 ? "odd" : "";
  const figures = children($("charts"), traces.length, "figure", () => {
    const [caption, canvas] = elements("figcaption", "canvas");
    caption.append(...elements("b", "small", "span"));
    return [caption, canvas];
  });
  traces.forEach((trace, i) => {
    const [caption, canvas] = figures[i].children, pointed = pointer?.canvas === canvas;
    const at = draw(canvas, view, trace, pointed ? pointer.x : null);
    show(caption.children[0], trace.name);
    show(caption.children[1], role(trace));
    show(caption.children[2], number(trace.value[at]) + (pointed ? ` at ${when(view.times[at])}` : ""));
  });
}

async function get(path) {
  const response = await fetch(new URL(path, location.origin + location.pathname), { signal: AbortSignal.timeout(10e3) });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

async function loadFleet() {
  const fleet = await get("api/plants");
  plants = fleet.plants;
  showTotals(fleet);
  showFleet();
}

async function loadPlant() {
  if (!plants.length) return;
  const loaded = await get(`api/plant?${new URLSearchParams({ name: chosen() })}`);
  if (loaded.name === chosen()) view = loaded;
  showPlant();
}

const attempt = load => load().catch(() => showLink("no answer", "bad", ["The service does not answer. What is shown is out of date."]));

// poll asks again only after the answer, so that requests never pile up.
async function poll(load, pause) {
  if (!view || !paused && !document.hidden) await attempt(load);
  setTimeout(poll, pause, load, pause);
}

function plantAt(event) {
  const column = Math.floor(event.offsetX / grid.side), row = Math.floor(event.offsetY / grid.side);
  return plants[row * grid.columns + column];
}

$("map").onclick = event => plantAt(event) && location.assign(link(plantAt(event).name));
$("map").onpointermove = event => { $("map").title = plantAt(event)?.name ?? ""; };
$("search").oninput = showFleet;
$("pause").onclick = () => {
  paused = !paused;
  show($("pause"), paused ? "Resume" : "Pause");
  if (paused) show($("link"), "paused", "badge idle");
};
$("charts").onpointermove = event => { pointer = { canvas: event.target, x: event.offsetX }; showPlant(); };
$("charts").onpointerleave = () => { pointer = null; showPlant(); };
onhashchange = () => { showFleet(); attempt(loadPlant); };
onresize = () => { showFleet(); showPlant(); };

await poll(loadFleet, 1000);
poll(loadPlant, 200);
