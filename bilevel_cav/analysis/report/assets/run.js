// The run's data, and what every view needs of it. Recorded text is only ever set as text.
// The columns of a track, of a tunnel's poses (which have no distance), and of a series.
const TIME = 0, X = 1, Y = 2, YAW = 3, DISTANCE = 4, TIMED_POSE_COLUMNS = 4;
const LOW = 1, HIGH = 2, SERIES_COLUMNS = 3;
// The terms of a tunnel under fail_safe, from a time on. The authority is a time of its poses.
const TERMS_START = 1, TERMS_AUTHORITY = 2, TERMS_WAITS_FOR = 3;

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
const zoneReach = reachOf(area) + run.junction.apron;
const START = least(appeared.map((vehicle) => vehicle.track[0][TIME]), 0);
const END = most(appeared.map((vehicle) => vehicle.track.at(-1)[TIME]), START + 1);

/** What the player shows: one time, and the range of the charts. Views subscribe to either. */
const player = { time: START, from: START, to: END, onTime: [], onRange: [] };
