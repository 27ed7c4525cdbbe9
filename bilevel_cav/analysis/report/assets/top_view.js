// The junction from above, at the player's time.
function topView() {
  const canvas = $("top-view"), junction = run.junction;
  const polygons = (list) => list.map((flat) => rowsOf(flat, 2));
  const lanes = polygons(junction.lanes), buffers = polygons(junction.buffers), verges = polygons(junction.verges);
  const farthest = 1.02 * reachOf(lanes.flat()), nearest = Math.min(farthest, 0.7 * zoneReach);
  const opening = Math.min(farthest, (run.planned ? 1.3 : 2.2) * zoneReach);
  const middle = [...centre];
  let scale = 1, labels = [];
  $("zoom").value = Math.log(opening / farthest) / Math.log(nearest / farthest) || 0;

  function fill(context, list, colour, opacity = 1) {
    context.beginPath();
    for (const points of list) outline(context, points);
    context.fillStyle = colour;
    context.globalAlpha = opacity;
    context.fill();
    context.globalAlpha = 1;
  }

  function stroke(context, list, colour, pixels, dash = []) {
    context.beginPath();
    for (const points of list) outline(context, points);
    context.strokeStyle = colour;
    context.lineWidth = pixels / scale;
    context.setLineDash(dash.map((length) => length / scale));
    context.stroke();
  }

  function drawRoads(context) {
    for (const list of [lanes, verges]) fill(context, list, "#dfe4ea");
    fill(context, buffers, "#d3dae3");
    fill(context, [area], "#e9edf1");
    stroke(context, [...lanes, area], "#fff", 1.5);
    stroke(context, rowsOf(junction.kerbs, 4).map((wall) => rowsOf(wall, 2)), "#8a97a6", 1.2);
  }

  function drawTunnels(context, time) {
    for (const tunnel of tunnels) {
      if (time < tunnel.since || time >= tunnel.until) continue;
      if (tunnel.terms.length) drawAuthority(context, tunnel, time);
      else if (time <= tunnel.last) drawTimedTunnel(context, tunnel, time);
    }
  }

  const boxOf = (tunnel) => ([, x, y, yaw]) => corners(x, y, yaw, tunnel.length, tunnel.width);

  function drawTimedTunnel(context, tunnel, time) {
    const now = rowAt(tunnel.poses, time - tunnel.start);
    const ahead = tunnel.poses.filter((pose) => pose[TIME] > time - tunnel.start);
    fill(context, [...(now ? [now] : []), ...ahead].map(boxOf(tunnel)), tunnel.vehicle.colour, now ? 0.22 : 0.08);
    if (now) stroke(context, [boxOf(tunnel)(now)], tunnel.vehicle.colour, 1.2, [4, 3]);
  }

  /** The ground ahead that the vehicle may use, a bar where that ends, and a line to whom it waits for. */
  function drawAuthority(context, tunnel, time) {
    const { vehicle, poses } = tunnel, terms = termsAt(tunnel, time), here = rowAt(vehicle.track, time);
    if (!here) return;
    const distances = poses.map((pose) => Math.hypot(pose[X] - here[X], pose[Y] - here[Y]));
    const ahead = poses.slice(distances.indexOf(least(distances)));
    const limit = terms[TERMS_AUTHORITY] ?? Infinity, end = rowAt(poses, Math.max(limit, ahead[0][TIME]));
    fill(context, ahead.map(boxOf(tunnel)), vehicle.colour, 0.07);
    const free = ahead.filter((pose) => pose[TIME] <= limit);
    fill(context, [...free, ...(end ? [end] : [])].map(boxOf(tunnel)), vehicle.colour, 0.2);
    if (!end) return;
    const [left, , , right] = boxOf(tunnel)(end);
    stroke(context, [[left, right]], vehicle.colour, 4);
    const first = vehicles[terms[TERMS_WAITS_FOR]], there = first && rowAt(first.track, time);
    const middle = [(left[0] + right[0]) / 2, (left[1] + right[1]) / 2];
    if (there) stroke(context, [[middle, [there[X], there[Y]]]], INK, 1, [2, 3]);
  }

  function describe(vehicle) {
    const time = player.time, held = vehicle.tunnels.find(({ since, until }) => since <= time && time < until);
    const first = held?.terms.length && vehicles[termsAt(held, time)[TERMS_WAITS_FOR]];
    return first ? `${vehicle.name}; waits for ${first.id}` : vehicle.name;
  }

  function drawObstacles(context, time) {
    for (const o of run.obstacles) {
      if (time < o.appear || time >= (o.vanish ?? Infinity)) continue;
      const age = time - o.appear, box = corners(o.x + o.vx * age, o.y + o.vy * age, o.yaw, o.length, o.width);
      fill(context, [box], INK);
      stroke(context, [box], INK, 3);
    }
  }

  function drawPlans(context, time) {
    const drawn = new Set();
    for (let n = indexAfter(plans, time + 1e-6) - 1; n >= 0; n--) {
      const [when, owner, points, obstacles] = plans[n];
      if (when < time - 1.5 * planPeriod) break;
      if (drawn.has(owner)) continue;
      drawn.add(owner);
      context.fillStyle = vehicles[owner].colour;
      for (const [x, y] of rowsOf(points, 2)) {
        context.beginPath();
        context.arc(x, y, 2.2 / scale, 0, 2 * Math.PI);
        context.fill();
      }
      stroke(context, rowsOf(obstacles, BODY_COLUMNS).map((box) => corners(...box)), BAD, 1);
    }
  }

  function drawVehicle(context, vehicle, [, x, y, yaw]) {
    const { length, width } = vehicle, body = corners(x, y, yaw, length, width);
    const windscreen = corners(x + 0.27 * length * Math.cos(yaw), y + 0.27 * length * Math.sin(yaw), yaw, 0.14 * length, 0.75 * width);
    fill(context, [body], vehicle.colour);
    stroke(context, [body], INK, 0.8);
    fill(context, [windscreen], "#fff", 0.75);
  }

  function drawRuler(context, width, height) {
    const metres = ticks(0, width / scale, 8)[1];
    context.fillStyle = SOFT;
    context.fillRect(12, height - 12, metres * scale, 2);
    context.textAlign = "left";
    context.fillText(`${metres} m`, 12, height - 18);
  }

  function draw() {
    const { context, width, height } = prepare(canvas), time = player.time;
    scale = width / 2 / (farthest * (nearest / farthest) ** $("zoom").value);
    context.fillStyle = "#f7f9f6";
    context.fillRect(0, 0, width, height);
    context.save();
    context.transform(scale, 0, 0, -scale, width / 2 - middle[0] * scale, height / 2 + middle[1] * scale);
    drawRoads(context);
    drawTunnels(context, time);
    drawObstacles(context, time);
    drawPlans(context, time);
    labels = [];
    for (const vehicle of appeared) {
      const pose = rowAt(vehicle.track, time);
      if (!pose) continue;
      drawVehicle(context, vehicle, pose);
      const radius = (Math.hypot(vehicle.length, vehicle.width) * scale) / 2;
      labels.push({ vehicle, radius, x: width / 2 + (pose[X] - middle[0]) * scale, y: height / 2 - (pose[Y] - middle[1]) * scale });
    }
    context.restore();
    context.textAlign = "center";
    context.lineWidth = 3;
    context.lineJoin = "round";
    context.strokeStyle = "#ffffffd0";
    context.fillStyle = INK;
    for (const { vehicle, radius, x, y } of labels.filter((label) => label.radius > 14)) {
      const text = vehicle.id.length > 12 ? `${vehicle.id.slice(0, 11)}…` : vehicle.id;
      context.strokeText(text, x, y - radius - 2);
      context.fillText(text, x, y - radius - 2);
    }
    drawRuler(context, width, height);
  }

  onDrag(canvas, (dx, dy) => {
    middle[0] = clamp(middle[0] - dx / scale, centre[0] - farthest, centre[0] + farthest);
    middle[1] = clamp(middle[1] + dy / scale, centre[1] - farthest, centre[1] + farthest);
    draw();
  });
  canvas.addEventListener("pointermove", (event) => {
    const under = labels.find(({ x, y, radius }) => Math.hypot(x - event.offsetX, y - event.offsetY) < radius + 2);
    showTip(event, under ? describe(under.vehicle) : "");
  });
  canvas.addEventListener("pointerleave", (event) => showTip(event, ""));
  $("zoom").addEventListener("input", draw);
  player.onTime.push(draw);
}

topView();
