"""The page's list of events, with a map to zoom and each event's picks. Text enters the page only as text nodes."""

VIEWER = """
<noscript><p>The details of each event need JavaScript.</p></noscript>
<div class="controls"><input id="search" type="search" placeholder="Find by id, date, status or flag"
aria-label="Find events"><button id="back">Previous</button><button id="next">Next</button>
<span id="count"></span></div>
<div class="scroll" id="list"></div>
<h3 id="name"></h3>
<div class="pair"><div><canvas id="map" aria-label="Map of the events"></canvas>
<div class="controls"><label id="toggle"><input id="before" type="checkbox"> Before</label>
<button id="closer" aria-label="Zoom in">+</button><button id="farther" aria-label="Zoom out">&minus;</button>
<button id="whole">Reset</button><span class="caption">Drag, or click an event. Its absolute region is red, its
relative region blue.</span></div></div>
<div><div id="facts"></div><svg id="plots" viewBox="0 0 560 215"></svg></div></div>
<div class="scroll" id="picks"></div>
"""

SCRIPT = r"""
const $ = id => document.getElementById(id);
const data = JSON.parse($("details").textContent), ids = data.ids, PAGE = 12;

async function unpack(column) {
  const packed = Uint8Array.from(atob(column.bytes), letter => letter.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer()), n = bytes.length / 4;
  const values = new Float64Array(n), scale = 10 ** column.decimals;
  for (let k = 0; k < n; k++) {
    const folded = bytes[k] | bytes[n + k] << 8 | bytes[2 * n + k] << 16 | bytes[3 * n + k] << 24;
    values[k] = folded === -1 ? NaN : (folded >>> 1 ^ -(folded & 1)) / scale;
  }
  return column.labels ? Array.from(values, code => column.labels[code]) : values;
}
async function unpackAll(columns) {
  return Object.fromEntries(
    await Promise.all(Object.entries(columns).map(async ([name, c]) => [name, await unpack(c)])));
}
const E = await unpackAll(data.events), P = await unpackAll(data.picks), all = ids.map((_, e) => e), firstPick = [0];
E.event_id = ids;
E.time = all.map(e => isNaN(E.day[e]) ? "" :
  new Date(E.day[e] * 864e5 + E.millisecond[e]).toISOString().slice(0, -1).replace("T", " "));
E.remarks = all.map(e =>
  E.status[e] === "located" ? E.flags[e].replaceAll(" ", ", ").replaceAll("_", " ") : E.status[e]);
for (const count of E.n_readings) firstPick.push(firstPick.at(-1) + count);

function element(tag, attributes, ...children) {
  const isShape = ["g", "circle", "line", "text", "title"].includes(tag);
  const node = isShape ? document.createElementNS($("plots").namespaceURI, tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}
const isMissing = value => value === "" || Number.isNaN(value);
const shown = (value, column) => typeof value === "string" ? value : isNaN(value) ? "" : value.toFixed(column.decimals);
const ofEvent = (name, e) => shown(E[name][e], data.events[name]);

function table(values, packed, headings, rows, heading = name => headings[name]) {
  const names = Object.keys(headings), kind = name => ({class: Array.isArray(values[name]) ? "" : "n"});
  const body = element("tbody", {});
  for (const row of rows) body.append(element("tr", {},
    ...names.map(name => element("td", kind(name), shown(values[name][row], packed[name])))));
  return element("table", {},
    element("thead", {}, element("tr", {}, ...names.map(name => element("th", kind(name), heading(name))))), body);
}

const HEADINGS = {event_id: "id", time: "time (UTC)", latitude: "latitude", longitude: "longitude",
  depth_km: "depth (km)", magnitude: "mag.", n_picks: "picks", rms_s: "rms (s)", gap_deg: "gap (°)",
  ellipse_major_km: "error (km)", remarks: "remarks"};
let listed = all, first = 0, order = {name: null, sign: 1}, chosen = -1;

function find() {
  const wanted = $("search").value.trim(), words = wanted.toLowerCase().replaceAll("_", " ");
  listed = all.filter(e =>
    `${ids[e].replaceAll("_", " ")}\n${E.time[e]}\n${E.remarks[e]}`.toLowerCase().includes(words));
  const key = E[order.name], collator = new Intl.Collator("en", {numeric: true});
  const compare = order.name === "event_id" ? collator.compare : (a, b) => (a > b) - (a < b);
  if (key) listed.sort((a, b) => isMissing(key[a]) - isMissing(key[b]) || order.sign * compare(key[a], key[b]));
  const exact = ids.indexOf(wanted);
  if (exact >= 0) listed = [exact, ...listed.filter(e => e !== exact)];
  first = 0;
  exact >= 0 ? choose(exact) : list();
}
function list() {
  const rows = listed.slice(first, first + PAGE);
  const made = table(E, data.events, HEADINGS, rows, name => {
    const button = element("button", {}, HEADINGS[name] + (order.name !== name ? "" : order.sign > 0 ? " ▲" : " ▼"));
    button.onclick = () => { order = {name, sign: order.name === name ? -order.sign : 1}; find(); };
    return button;
  });
  rows.forEach((e, k) => Object.assign(made.tBodies[0].rows[k], {className: e === chosen ? "chosen" : "", tabIndex: 0,
    onclick: () => choose(e), onkeydown: press => { if (press.key === "Enter") choose(e); }}));
  $("list").replaceChildren(made);
  $("count").textContent =
    rows.length ? `${first + 1}–${first + rows.length} of ${listed.length.toLocaleString("en")}` : "none";
  $("back").disabled = first === 0;
  $("next").disabled = first + PAGE >= listed.length;
}
$("search").oninput = find;
$("back").onclick = () => { first -= PAGE; list(); };
$("next").onclick = () => { first += PAGE; list(); };

function choose(e) {
  chosen = e;
  const picks = Array.from({length: E.n_readings[e]}, (_, k) => firstPick[e] + k), get = name => ofEvent(name, e);
  picks.sort((a, b) => isNaN(P.distance_km[a]) - isNaN(P.distance_km[b]) || P.distance_km[a] - P.distance_km[b] || 0);
  const region = p => `${get(p + "ellipse_major_km")} × ${get(p + "ellipse_minor_km")} km at ` +
    `${get(p + "ellipse_azimuth_deg")}°; depth ${get(p + "depth_error_km")} km; time ${get(p + "time_error_s")} s`;
  const moved = [Math.hypot(E.x[e] - E.before_x[e], E.y[e] - E.before_y[e]), E.z[e] - E.before_z[e]];
  const level = `${+(100 * data.confidence).toFixed(2)} %`;
  const facts = isNaN(E.x[e]) ? {"Not located": E.status[e]} : {
    "Origin": `${E.time[e]}; ${get("latitude")}, ${get("longitude")}; ${get("depth_km")} km`,
    [`Absolute ${level}`]: region(""), [`Relative ${level}`]: region("relative_"),
    "Fit": `${get("n_picks")} of ${picks.length} picks; rms ${get("rms_s")} s`,
    "Coverage": `gap ${get("gap_deg")}°; secondary ${get("secondary_gap_deg")}°; nearest ${get("nearest_km")} km`,
    "Moved": isNaN(moved[0]) ? "" : `${moved[0].toFixed(2)} km across` +
      (isNaN(moved[1]) ? "" : `, ${Math.abs(moved[1]).toFixed(2)} km ${moved[1] > 0 ? "down" : "up"}`),
    "Flags": E.remarks[e]};
  $("name").textContent = `Event ${ids[e]}`;
  $("facts").replaceChildren(element("table", {}, ...Object.entries(facts).filter(fact => fact[1])
    .map(([name, text]) => element("tr", {}, element("th", {}, name), element("td", {}, text)))));
  const made = table(P, data.picks, {station: "station", phase: "phase", distance_km: "distance (km)",
    azimuth_deg: "azimuth (°)", travel_time_s: "travel time (s)", term_s: "term (s)", residual_s: "residual (s)",
    final_weight: "weight", importance: "importance", status: "status"}, picks);
  picks.forEach((p, k) => { if (P.status[p] !== "used") made.tBodies[0].rows[k].className = "unused"; });
  $("picks").replaceChildren(made);
  $("plots").replaceChildren(plots(picks.filter(p => ["used", "outlier"].includes(P.status[p]))));
  list();
  drawMap();
}

function plots(picks) {
  const group = element("g", {}), add = (...parts) => group.append(element(...parts));
  if (!picks.length) return group;
  const far = Math.max(0.1, ...picks.map(p => P.distance_km[p])), rule = {stroke: "#c3cad2", fill: "none"};
  const most = 1.1 * Math.max(0.005, ...picks.filter(p => P.status[p] === "used").map(p => Math.abs(P.residual_s[p])));
  const label = (x, y, anchor, text) => add("text", {x, y, "text-anchor": anchor, fill: "#5c6875"}, text);
  const km = value => +value.toPrecision(3);
  for (const r of [45, 90]) add("circle", {cx: 100, cy: 106, r, ...rule});
  add("line", {x1: 255, x2: 550, y1: 106, y2: 106, ...rule});
  add("line", {x1: 255, x2: 255, y1: 16, y2: 196, ...rule});
  label(100, 11, "middle", "N");
  label(100, 210, "middle", `Stations; rings at ${km(far / 4)} and ${km(far)} km`);
  for (const side of [-1, 0, 1]) label(250, 109 - 90 * side, "end", `${+(side * most).toPrecision(2)} s`);
  label(402, 210, "middle", `Residual to ${km(far)} km. P blue, S orange, outliers hollow`);
  for (const p of picks) {
    const colour = !/^[PS][gbn*1]?$/i.test(P.phase[p]) ? "#2e8b6b" : /^P/i.test(P.phase[p]) ? "#1f63a8" : "#d9711c";
    const reach = 90 * Math.sqrt(P.distance_km[p] / far), turn = P.azimuth_deg[p] * Math.PI / 180;
    for (const [cx, cy] of [[100 + reach * Math.sin(turn), 106 - reach * Math.cos(turn)],
      [255 + 290 * P.distance_km[p] / far, 106 - 90 * Math.max(-1, Math.min(1, P.residual_s[p] / most))]])
      add("circle", {cx, cy, r: picks.length > 200 ? 1.8 : 3, stroke: colour, opacity: 0.75,
        fill: P.status[p] === "used" ? colour : "white"}, element("title", {}, `${P.station[p]} ${P.phase[p]}`));
  }
  return group;
}

const canvas = $("map"), pen = canvas.getContext("2d"), located = all.filter(e => !isNaN(E.x[e]));
const range = values => {
  const sorted = Float64Array.from(located, e => values[e]).sort(), cut = Math.floor(0.01 * sorted.length);
  return sorted.length ? [sorted[cut], sorted[sorted.length - 1 - cut]] : [0, 0];
};
const [west, east] = range(E.x), [south, north] = range(E.y), [shallow, deep] = range(E.z);
const SHADES = ["#fdb42f", "#f58c46", "#e56b5d", "#cf4c74", "#b42e8d", "#9511a1", "#6e00a8", "#43039e", "#0d0887"];
const home = {x: (west + east) / 2, y: (south + north) / 2,
  width: 1.25 * Math.max(east - west, (north - south) * 4 / 3, 0.5)};
let view = {...home}, drag = null;
const perKm = () => canvas.clientWidth / view.width;
const spot = (x, y) =>
  [canvas.clientWidth / 2 + (x - view.x) * perKm(), canvas.clientHeight / 2 - (y - view.y) * perKm()];
const spotOf = e => $("before").checked ? spot(E.before_x[e], E.before_y[e]) : spot(E.x[e], E.y[e]);

function drawMap() {
  const width = canvas.clientWidth, height = canvas.clientHeight, depth = $("before").checked ? E.before_z : E.z;
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  pen.scale(devicePixelRatio, devicePixelRatio);
  const size = Math.min(6, Math.max(1.3, 90 * Math.sqrt(home.width / view.width / (located.length + 1))));
  for (const e of located) {
    const [x, y] = spotOf(e), share = (depth[e] - shallow) / (deep - shallow) || 0;
    pen.fillStyle = SHADES[Math.round(8 * Math.max(0, Math.min(1, share)))];
    pen.fillRect(x - size / 2, y - size / 2, size, size);
  }
  pen.fillStyle = pen.strokeStyle = "#1f2933";
  pen.font = "11px system-ui";
  const stations = data.stations.map(([name, x, y]) => [name, ...spot(x, y)])
    .filter(([, x, y]) => x > 0 && x < width && y > 0 && y < height);
  for (const [name, x, y] of stations) {
    pen.stroke(new Path2D(`M${x} ${y - 5}l5 9h-10z`));
    if (stations.length <= 40) pen.fillText(name, x + 7, y + 3);
  }
  const bar = 10 ** Math.floor(Math.log10(view.width / 3));
  pen.fillRect(10, height - 12, bar * perKm(), 2);
  pen.fillText(`${+bar.toPrecision(1)} km`, 10, height - 17);
  if (chosen < 0 || isNaN(E.x[chosen])) return;
  const [x, y] = spot(E.x[chosen], E.y[chosen]);
  pen.lineWidth = 1.5;
  pen.stroke(new Path2D(`M${x - 16} ${y}h9m14 0h9M${x} ${y - 16}v9m0 14v9`));
  for (const [prefix, colour] of [["", "#c0392b"], ["relative_", "#1f63a8"]]) {
    const [minor, major] = ["minor", "major"].map(axis => E[`${prefix}ellipse_${axis}_km`][chosen] * perKm());
    pen.strokeStyle = colour;
    pen.beginPath();
    pen.ellipse(x, y, minor, major, E[prefix + "ellipse_azimuth_deg"][chosen] * Math.PI / 180, 0, 2 * Math.PI);
    pen.stroke();
  }
}
function zoom(factor) { view.width = Math.max(0.01, Math.min(6e4, view.width * factor)); drawMap(); }
$("closer").onclick = () => zoom(0.5);
$("farther").onclick = () => zoom(2);
$("whole").onclick = () => { view = {...home}; drawMap(); };
$("before").onchange = window.onresize = drawMap;
$("toggle").hidden = E.before_x.every(Number.isNaN);
canvas.onpointerdown = press => { drag = {press, from: {...view}}; canvas.setPointerCapture(press.pointerId); };
canvas.onpointercancel = () => { drag = null; };
canvas.onpointermove = move => {
  if (!drag) return;
  view.x = drag.from.x - (move.offsetX - drag.press.offsetX) / perKm();
  view.y = drag.from.y + (move.offsetY - drag.press.offsetY) / perKm();
  drawMap();
};
canvas.onpointerup = lift => {
  const away = ([x, y]) => Math.hypot(x - lift.offsetX, y - lift.offsetY);
  const isClick = drag && away([drag.press.offsetX, drag.press.offsetY]) < 4;
  const near = isClick ? located.filter(e => away(spotOf(e)) < 12) : [];
  drag = null;
  if (near.length) choose(near.reduce((best, e) => away(spotOf(e)) < away(spotOf(best)) ? e : best));
};
ids.length ? choose(located[0] ?? 0) : list();
"""
