// The junction from above, for the report and the operator's page. Users' text is only ever set as text.
const $ = (id) => document.getElementById(id);
const run = JSON.parse($("data").textContent);
const INK = "#1c2530", SOFT = "#5d6b7a", LINE = "#e4e9ef", BAD = "#c22f2f";
const FONT = "12px system-ui, sans-serif";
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

const area = rowsOf(run.junction.area, 2);
const centre = [0, 1].map((k) => (least(area.map((p) => p[k])) + most(area.map((p) => p[k]))) / 2);
const reachOf = (points) => most(points.map(([x, y]) => Math.max(Math.abs(x - centre[0]), Math.abs(y - centre[1]))));

/** A canvas that shows the junction. Call `begin`, then draw in metres, and then `end`. */
function scene(canvas, junction) {
  const polygons = (list) => list.map((flat) => rowsOf(flat, 2));
  const lanes = polygons(junction.lanes), buffers = polygons(junction.buffers), verges = polygons(junction.verges);
  const view = { reach: reachOf(lanes.flat()), scale: 1, labels: [] };
  let context, width, height, middle;

  view.fill = (list, colour, opacity = 1) => {
    context.beginPath();
    for (const points of list) outline(context, points);
    context.fillStyle = colour;
    context.globalAlpha = opacity;
    context.fill();
    context.globalAlpha = 1;
  };

  view.stroke = (list, colour, pixels, dash = []) => {
    context.beginPath();
    for (const points of list) outline(context, points);
    context.strokeStyle = colour;
    context.lineWidth = pixels / view.scale;
    context.setLineDash(dash.map((length) => length / view.scale));
    context.stroke();
  };

  /** Draw the roads, to `reach` metres on each side of a point. */
  view.begin = (point, reach) => {
    ({ context, width, height } = prepare(canvas));
    middle = point;
    const scale = (view.scale = width / 2 / reach);
    view.labels = [];
    context.fillStyle = "#f7f9f6";
    context.fillRect(0, 0, width, height);
    context.save();
    context.transform(scale, 0, 0, -scale, width / 2 - middle[0] * scale, height / 2 + middle[1] * scale);
    for (const list of [lanes, verges]) view.fill(list, "#dfe4ea");
    view.fill(buffers, "#d3dae3");
    view.fill([area], "#e9edf1");
    view.stroke([...lanes, area], "#fff", 1.5);
    view.stroke(rowsOf(junction.kerbs, 4).map((wall) => rowsOf(wall, 2)), "#8a97a6", 1.2);
  };

  /** A tunnel's boxes, those that may be used now, a bar at the `end` of these, and a line to whom it waits for. */
  view.drawAuthority = (boxes, free, end, first, colour) => {
    view.fill(boxes, colour, 0.07);
    view.fill(free, colour, 0.2);
    if (!end) return;
    const [left, , , right] = end;
    view.stroke([[left, right]], colour, 4);
    const bar = [(left[0] + right[0]) / 2, (left[1] + right[1]) / 2];
    if (first) view.stroke([[bar, first]], INK, 1, [2, 3]);
  };

  /** A plan's points, and the obstacles that its vehicle sees, both as flat rows. */
  view.drawPlan = (points, obstacles, colour) => {
    context.fillStyle = colour;
    for (const [x, y] of rowsOf(points, 2)) {
      context.beginPath();
      context.arc(x, y, 2.2 / view.scale, 0, 2 * Math.PI);
      context.fill();
    }
    view.stroke(rowsOf(obstacles, BODY_COLUMNS).map((box) => corners(...box)), BAD, 1);
  };

  view.drawVehicle = (vehicle, [x, y, yaw]) => {
    const { length } = vehicle, body = corners(x, y, yaw, length, vehicle.width), { scale } = view;
    const windscreen = corners(x + 0.27 * length * Math.cos(yaw), y + 0.27 * length * Math.sin(yaw), yaw, 0.14 * length, 0.75 * vehicle.width);
    view.fill([body], vehicle.colour);
    view.stroke([body], INK, 0.8);
    view.fill([windscreen], "#fff", 0.75);
    const radius = (Math.hypot(length, vehicle.width) * scale) / 2;
    view.labels.push({ vehicle, radius, x: width / 2 + (x - middle[0]) * scale, y: height / 2 - (y - middle[1]) * scale });
  };

  /** Name each vehicle that is drawn larger than a radius in pixels, and add the ruler. */
  view.end = (leastRadius) => {
    context.restore();
    context.textAlign = "center";
    context.lineWidth = 3;
    context.lineJoin = "round";
    context.strokeStyle = "#ffffffd0";
    context.fillStyle = INK;
    for (const { vehicle, radius, x, y } of view.labels.filter((label) => label.radius > leastRadius)) {
      const text = vehicle.id.length > 12 ? `${vehicle.id.slice(0, 11)}…` : vehicle.id;
      const above = y - radius - 2, row = above < 12 ? y + radius + 12 : above;
      context.strokeText(text, x, row);
      context.fillText(text, x, row);
    }
    const eighth = width / view.scale / 8, power = 10 ** Math.floor(Math.log10(eighth));
    const metres = Number((power * [1, 2, 5, 10].find((step) => step * power >= eighth)).toPrecision(1));
    context.fillStyle = SOFT;
    context.fillRect(12, height - 12, metres * view.scale, 2);
    context.textAlign = "left";
    context.fillText(`${metres} m`, 12, height - 18);
  };
  return view;
}
