// The run's data, and what every view needs of it. Recorded text is only ever set as text.
const $ = (id) => document.getElementById(id);
const run = JSON.parse($("data").textContent);
const INK = "#1c2530", SOFT = "#5d6b7a", LINE = "#e4e9ef", BAD = "#c22f2f";
const FONT = "12px system-ui, sans-serif";
// The columns of a track, of a tunnel's poses (which have no distance), and of a series.
const TIME = 0, X = 1, Y = 2, YAW = 3, DISTANCE = 4, TIMED_POSE_COLUMNS = 4;
const LOW = 1, HIGH = 2, SERIES_COLUMNS = 3;
// The terms of a tunnel under fail_safe, from a time on. The authority is a time of its poses.
const TERMS_START = 1, TERMS_AUTHORITY = 2, TERMS_WAITS_FOR = 3;
const BODY_COLUMNS = 5; // x, y, yaw, length and width

const clamp = (value, low, high) => Math.max(low, Math.min(high, value));
const least = (values, start = Infinity) => values.reduce((a, b) => Math.min(a, b), start);
const most = (values, start = -Infinity) => values.reduce((a, b) => Math.max(a, b), start);
const roadColour = (road) => run.colours[(road - 1) % run.colours.length];

function rowsOf(flat, columns) {
  const rows = [];
  for (let n = 0; n < flat.length; n += columns) rows.push(flat.slice(n, n + columns));
  return rows;
}

/** The first of some rows, sorted by their first column, that lies after a time. */
function indexAfter(rows, time) {
  let low = 0, high = rows.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (rows[middle][TIME] <= time) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The interpolated row at a time, or null outside the rows. */
function rowAt(rows, time) {
  if (!rows.length || time < rows[0][TIME] || time > rows.at(-1)[TIME]) return null;
  const n = indexAfter(rows, time);
  if (n === rows.length) return rows[n - 1];
  const a = rows[n - 1], b = rows[n];
  const share = (time - a[TIME]) / (b[TIME] - a[TIME]);
  return a.map((value, column) => value + share * (b[column] - value));
}

const termsAt = (tunnel, time) => tunnel.terms[Math.max(indexAfter(tunnel.terms, time) - 1, 0)];
/** A tunnel's start, as it was booked at a time. */
const startAt = (tunnel, time) => termsAt(tunnel, time)?.[TERMS_START] ?? tunnel.start;

function corners(x, y, yaw, length, width) {
  const cos = Math.cos(yaw), sin = Math.sin(yaw);
  return [[1, 1], [-1, 1], [-1, -1], [1, -1]].map(([ahead, left]) => [
    x + (ahead * length * cos - left * width * sin) / 2,
    y + (ahead * length * sin + left * width * cos) / 2,
  ]);
}

function outline(context, points) {
  points.forEach(([x, y], n) => (n ? context.lineTo(x, y) : context.moveTo(x, y)));
  context.closePath();
}

/** A cleared context whose units are CSS pixels. */
function prepare(canvas) {
  const width = canvas.clientWidth, height = canvas.clientHeight, ratio = devicePixelRatio;
  canvas.width = Math.round(width * ratio);
  canvas.height = Math.round(height * ratio);
  const context = canvas.getContext("2d");
  context.scale(ratio, ratio);
  context.font = FONT;
  return { context, width, height };
}

function onDrag(canvas, move) {
  canvas.addEventListener("pointerdown", (event) => canvas.setPointerCapture(event.pointerId));
  canvas.addEventListener("pointermove", (event) => event.buttons && move(event.movementX, event.movementY));
}

function showTip(event, text) {
  const tip = $("tip");
  tip.hidden = !text;
  tip.textContent = text;
  tip.style.left = `${Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20)}px`;
  tip.style.top = `${event.clientY + 14}px`;
}

function legend(parent, entries) {
  for (const [colour, text] of entries) {
    const item = parent.appendChild(document.createElement("span"));
    item.appendChild(document.createElement("i")).style.background = colour;
    item.append(text);
  }
}

/** Rows of time, x, y, yaw and the distance past the entry. */
function trackOf(vehicle) {
  const rows = rowsOf(vehicle.track, TIMED_POSE_COLUMNS);
  rows.forEach((row, n) => {
    const before = rows[n - 1];
    row.push(before ? before[DISTANCE] + Math.hypot(row[X] - before[X], row[Y] - before[Y]) : 0);
  });
  const entry = vehicle.entry === null ? null : rowAt(rows, vehicle.entry);
  const ahead = entry ? entry[DISTANCE] : vehicle.ahead;
  for (const row of rows) row[DISTANCE] -= ahead;
  return rows;
}

const crossings = run.shapes.map((flat) => rowsOf(flat, TIMED_POSE_COLUMNS));
// Snapshots of plans, as rows of time, vehicle, the plan's points and the obstacles seen.
const plans = run.glimpses, planPeriod = run.glimpsePeriod;
const vehicles = run.vehicles.map((given) => {
  const vehicle = { ...given, colour: roadColour(given.road), track: trackOf(given) };
  vehicle.name = `${given.id}: road ${given.road}, ${given.maneuver}`;
  vehicle.tunnels = given.tunnels.map(([since, until, start, crossing, longitudinal, lateral, , terms]) => ({
    vehicle, since, start, terms, until: until ?? Infinity, poses: crossings[crossing],
    first: start + crossings[crossing][0][TIME],
    last: (terms.at(-1)?.[TERMS_START] ?? start) + crossings[crossing].at(-1)[TIME],
    length: given.length + 2 * longitudinal, width: given.width + 2 * lateral,
  }));
  return vehicle;
});
const appeared = vehicles.filter((vehicle) => vehicle.track.length);
const tunnels = vehicles.flatMap((vehicle) => vehicle.tunnels);
const area = rowsOf(run.junction.area, 2);
const centre = [0, 1].map((k) => (least(area.map((p) => p[k])) + most(area.map((p) => p[k]))) / 2);
const reachOf = (points) => most(points.map(([x, y]) => Math.max(Math.abs(x - centre[0]), Math.abs(y - centre[1]))));
const zoneReach = reachOf(area) + run.junction.apron;
const START = least(appeared.map((vehicle) => vehicle.track[0][TIME]), 0);
const END = most(appeared.map((vehicle) => vehicle.track.at(-1)[TIME]), START + 1);

/** What the player shows: one time, and the range of the charts. Views subscribe to either. */
const player = { time: START, from: START, to: END, onTime: [], onRange: [] };
