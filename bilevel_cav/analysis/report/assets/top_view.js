// The junction from above, at the player's time.
function topView() {
  const canvas = $("top-view"), view = scene(canvas, run.junction), { fill, stroke } = view;
  const farthest = 1.02 * view.reach, nearest = Math.min(farthest, 0.7 * zoneReach);
  const opening = Math.min(farthest, (run.planned ? 1.3 : 2.2) * zoneReach);
  const middle = [...centre];
  $("zoom").value = Math.log(opening / farthest) / Math.log(nearest / farthest) || 0;

  function drawTunnels(time) {
    for (const tunnel of tunnels) {
      if (time < tunnel.since || time >= tunnel.until) continue;
      if (tunnel.terms.length) drawAuthority(tunnel, time);
      else if (time <= tunnel.last) drawTimedTunnel(tunnel, time);
    }
  }

  const boxOf = (tunnel) => ([, x, y, yaw]) => corners(x, y, yaw, tunnel.length, tunnel.width);

  function drawTimedTunnel(tunnel, time) {
    const now = rowAt(tunnel.poses, time - tunnel.start);
    const ahead = tunnel.poses.filter((pose) => pose[TIME] > time - tunnel.start);
    fill([...(now ? [now] : []), ...ahead].map(boxOf(tunnel)), tunnel.vehicle.colour, now ? 0.22 : 0.08);
    if (now) stroke([boxOf(tunnel)(now)], tunnel.vehicle.colour, 1.2, [4, 3]);
  }

  function drawAuthority(tunnel, time) {
    const { vehicle, poses } = tunnel, terms = termsAt(tunnel, time), here = rowAt(vehicle.track, time);
    if (!here) return;
    const distances = poses.map((pose) => Math.hypot(pose[X] - here[X], pose[Y] - here[Y]));
    const ahead = poses.slice(distances.indexOf(least(distances)));
    const limit = terms[TERMS_AUTHORITY] ?? Infinity, end = rowAt(poses, Math.max(limit, ahead[0][TIME]));
    const free = [...ahead.filter((pose) => pose[TIME] <= limit), ...(end ? [end] : [])];
    const first = vehicles[terms[TERMS_WAITS_FOR]], there = first && rowAt(first.track, time), box = boxOf(tunnel);
    view.drawAuthority(ahead.map(box), free.map(box), end && box(end), there?.slice(X), vehicle.colour);
  }

  function describe(vehicle) {
    const time = player.time, held = vehicle.tunnels.find(({ since, until }) => since <= time && time < until);
    const first = held?.terms.length && vehicles[termsAt(held, time)[TERMS_WAITS_FOR]];
    return first ? `${vehicle.name}; waits for ${first.id}` : vehicle.name;
  }

  function drawObstacles(time) {
    for (const o of run.obstacles) {
      if (time < o.appear || time >= (o.vanish ?? Infinity)) continue;
      const age = time - o.appear, box = corners(o.x + o.vx * age, o.y + o.vy * age, o.yaw, o.length, o.width);
      fill([box], INK);
      stroke([box], INK, 3);
    }
  }

  function drawPlans(time) {
    const drawn = new Set();
    for (let n = indexAfter(plans, time + 1e-6) - 1; n >= 0; n--) {
      const [when, owner, points, obstacles] = plans[n];
      if (when < time - 1.5 * planPeriod) break;
      if (drawn.has(owner)) continue;
      drawn.add(owner);
      view.drawPlan(points, obstacles, vehicles[owner].colour);
    }
  }

  function draw() {
    const time = player.time;
    view.begin(middle, farthest * (nearest / farthest) ** $("zoom").value);
    drawTunnels(time);
    drawObstacles(time);
    drawPlans(time);
    for (const vehicle of appeared) {
      const pose = rowAt(vehicle.track, time);
      if (pose) view.drawVehicle(vehicle, pose.slice(X));
    }
    view.end(14);
  }

  onDrag(canvas, (dx, dy) => {
    middle[0] = clamp(middle[0] - dx / view.scale, centre[0] - farthest, centre[0] + farthest);
    middle[1] = clamp(middle[1] + dy / view.scale, centre[1] - farthest, centre[1] + farthest);
    draw();
  });
  canvas.addEventListener("pointermove", (event) => {
    const under = view.labels.find(({ x, y, radius }) => Math.hypot(x - event.offsetX, y - event.offsetY) < radius + 2);
    showTip(event, under ? describe(under.vehicle) : "");
  });
  canvas.addEventListener("pointerleave", (event) => showTip(event, ""));
  $("zoom").addEventListener("input", draw);
  player.onTime.push(draw);
}

topView();
