// The blocks of the tunnels near the player's time, in three dimensions.
function blocksView() {
  // Blocks are merged for display, to at most so many cells across the zone and slots up the window.
  const MOST_CELLS = 60, MOST_SLOTS = 80;
  const canvas = $("blocks");
  const spans = tunnels
    .map((tunnel) => ({ tunnel, first: Math.max(tunnel.first, tunnel.since), last: Math.min(tunnel.last, tunnel.until) }))
    .filter(({ first, last }) => first < last);
  const durations = spans.map(({ tunnel }) => tunnel.last - tunnel.first).sort((a, b) => a - b);
  const first = least(spans.map((span) => span.first), END), last = most(spans.map((span) => span.last), first + 1);
  const depth = Math.min(last - first, 4 * (durations[durations.length >> 1] ?? 1));
  const multiple = (unit, wanted) => unit * Math.ceil(wanted / unit - 1e-9);
  const cell = multiple(run.grid.cell, zoneReach / (MOST_CELLS / 2));
  const slot = multiple(run.grid.slot, depth / MOST_SLOTS);
  const cells = Math.ceil(zoneReach / cell), slots = Math.ceil(depth / slot) + 1;
  const layers = new Map();
  let azimuth = 0.55, elevation = 0.5, shown = "";
  $("blocks-scale").textContent = spans.length
    ? `Drawn in cells of ${+cell.toFixed(3)} m and slots of ${+slot.toFixed(3)} s, from a grid of ${run.grid.cell} m and ${run.grid.slot} s.`
    : "No tunnel was held.";

  function inZone(x, y) {
    let inside = false, away = Infinity;
    area.forEach(([bx, by], n) => {
      const [ax, ay] = area.at(n - 1), ex = bx - ax, ey = by - ay;
      if (ay > y !== by > y && x < ax + ((y - ay) * ex) / ey) inside = !inside;
      const along = clamp(((x - ax) * ex + (y - ay) * ey) / (ex * ex + ey * ey || 1), 0, 1);
      away = Math.min(away, Math.hypot(x - ax - along * ex, y - ay - along * ey));
    });
    return inside || away < run.junction.apron;
  }

  const side = 2 * cells, middleOf = (index, axis) => centre[axis] + (index - cells + 0.5) * cell;
  const zone = Array.from({ length: side * side }, (_, k) => inZone(middleOf(k % side, 0), middleOf(Math.floor(k / side), 1)));

  /** The colour of each cell in one slot, with nothing for a free one. */
  function layer(index) {
    if (layers.size > 4 * slots) layers.clear();
    if (layers.has(index)) return layers.get(index);
    const colours = new Array(side * side);
    for (const { tunnel, first, last } of spans) {
      for (let time = (index + 0.125) * slot; time < (index + 1) * slot; time += slot / 4) {
        const pose = time >= first && time <= last && rowAt(tunnel.poses, time - startAt(tunnel, time));
        if (!pose) continue;
        const cos = Math.cos(pose[YAW]), sin = Math.sin(pose[YAW]);
        const reach = Math.hypot(tunnel.length, tunnel.width) / 2;
        const bound = (axis, sign) => clamp(Math.round((pose[X + axis] + sign * reach - centre[axis]) / cell) + cells, 0, side);
        for (let j = bound(1, -1); j < bound(1, 1); j++) {
          for (let i = bound(0, -1); i < bound(0, 1); i++) {
            const dx = middleOf(i, 0) - pose[X], dy = middleOf(j, 1) - pose[Y];
            const within = Math.abs(dx * cos + dy * sin) < tunnel.length / 2 && Math.abs(dy * cos - dx * sin) < tunnel.width / 2;
            if (within && zone[j * side + i]) colours[j * side + i] = tunnel.vehicle.colour;
          }
        }
      }
    }
    const runs = [];
    for (let j = 0; j < side; j++) {
      for (let i = 0, start = 0; i < side; i++) {
        const colour = colours[j * side + i];
        if (i + 1 < side && colours[j * side + i + 1] === colour) continue;
        if (colour) runs.push({ colour, x0: start - cells, x1: i + 1 - cells, y0: j - cells, y1: j + 1 - cells });
        start = i + 1;
      }
    }
    layers.set(index, runs);
    return runs;
  }

  function shade(colour, light) {
    const channel = (n) => parseInt(colour.slice(n, n + 2), 16);
    return `rgb(${[1, 3, 5].map((n) => (light > 1 ? channel(n) + (255 - channel(n)) * (light - 1) : channel(n) * light))})`;
  }

  function draw() {
    const lowest = Math.floor(clamp(player.time - depth / 2, first, last - depth) / slot);
    const now = Math.floor(player.time / slot) - lowest;
    const state = [lowest, clamp(now, -1, slots), azimuth, elevation, canvas.clientWidth].join();
    if (state === shown) return;
    shown = state;
    const { context, width, height } = prepare(canvas);
    const cos = Math.cos(azimuth), sin = Math.sin(azimuth), scale = (0.3 * width) / cells;
    const rise = (0.6 * height * Math.cos(elevation)) / slots;
    const project = (x, y, z) => [
      width / 2 + (x * cos - y * sin) * scale + 10,
      height / 2 - (x * sin + y * cos) * scale * Math.sin(elevation) - (z - slots / 2) * rise,
    ];
    const polygon = (points, colour, line) => {
      context.beginPath();
      outline(context, points.map((point) => project(...point)));
      context.fillStyle = colour;
      context.fill();
      context.strokeStyle = line ?? colour;
      context.lineWidth = line ? 1 : 0.4;
      context.stroke();
    };
    const square = (z) => [[-cells, -cells, z], [cells, -cells, z], [cells, cells, z], [-cells, cells, z]];
    const ground = (z) => area.map(([x, y]) => [(x - centre[0]) / cell, (y - centre[1]) / cell, z]);
    polygon(square(0), "#f4f6f9", "#b9c4d0");
    polygon(ground(0), "#e3e8ee", "#b9c4d0");
    const [axisX, axisY] = square(0).reduce((a, b) => (project(...a)[0] < project(...b)[0] ? a : b));
    polygon([[axisX, axisY, 0], [axisX, axisY, slots]], SOFT, SOFT);
    context.textAlign = "right";
    for (const time of ticks(lowest * slot, (lowest + slots) * slot, 7)) {
      const [x, y] = project(axisX, axisY, time / slot - lowest);
      context.fillRect(x - 4, y, 4, 1);
      context.fillText(`${time} s`, x - 6, y + 4);
    }
    // From the bottom up, and in each slot from the back to the front.
    const order = (a, b) => (b.y0 - a.y0) * Math.sign(cos || 1) || (b.x0 - a.x0) * sin;
    for (let z = 0; z < slots; z++) {
      if (z === now) polygon(ground(z), "#1c253010", INK);
      for (const { colour, x0, x1, y0, y1 } of layer(lowest + z).sort(order)) {
        const x = sin > 0 ? x0 : x1, y = cos > 0 ? y0 : y1;
        polygon([[x0, y, z], [x1, y, z], [x1, y, z + 1], [x0, y, z + 1]], shade(colour, 0.95));
        polygon([[x, y0, z], [x, y1, z], [x, y1, z + 1], [x, y0, z + 1]], shade(colour, 0.72));
        polygon([[x0, y0, z + 1], [x1, y0, z + 1], [x1, y1, z + 1], [x0, y1, z + 1]], shade(colour, 1.35));
      }
    }
  }

  onDrag(canvas, (dx, dy) => {
    azimuth += dx / 120;
    elevation = clamp(elevation + dy / 200, 0.05, 1.2);
    draw();
  });
  player.onTime.push(draw);
}

blocksView();
