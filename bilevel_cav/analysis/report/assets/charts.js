// The charts of distance, tracking error, gaps, delay and compute time.
const series = Object.fromEntries(Object.entries(run.series).map(([name, flat]) => [name, rowsOf(flat, SERIES_COLUMNS)]));
const roads = [...new Set(vehicles.map((vehicle) => vehicle.road))].sort((a, b) => a - b);
const roadKeys = roads.map((road) => [roadColour(road), `road ${road}`]);
const [BLUE, ORANGE] = run.colours;

function distanceChart() {
  const distances = appeared.flatMap((vehicle) => [vehicle.track[0][DISTANCE], vehicle.track.at(-1)[DISTANCE]]);
  chart("distance", {
    low: Math.max(least(distances, -1e-3), -12 * zoneReach),
    high: Math.min(most(distances, 1e-3), 3 * zoneReach),
    unit: "distance, m", keys: roadKeys, empty: !appeared.length && "No vehicle appeared.",
    draw(context, x, y, mark) {
      const shown = appeared.filter(({ track }) => track[0][TIME] < player.to && track.at(-1)[TIME] > player.from);
      context.fillStyle = SOFT;
      context.fillRect(0, y(0), x(player.to), 1);
      context.lineWidth = clamp(12 / Math.sqrt(shown.length), 0.4, 2);
      for (const vehicle of shown) {
        context.beginPath();
        for (const row of vehicle.track) {
          context.lineTo(x(row[TIME]), y(row[DISTANCE]));
          mark(x(row[TIME]), y(row[DISTANCE]), vehicle.name);
        }
        context.strokeStyle = vehicle.colour;
        context.stroke();
      }
    },
  });
}

function trackingChart() {
  const axes = [["longitudinal", BLUE], ["lateral", ORANGE]];
  const errors = axes.flatMap(([axis]) => series[axis].flatMap((row) => [-row[LOW], row[HIGH]]));
  const high = 1.12 * most([...errors, ...Object.values(run.redundancy)], 1e-3);
  chart("tracking", {
    low: -high, high, unit: "error, m", keys: [[BLUE, "ahead"], [ORANGE, "to the left"]],
    empty: !errors.length && "No vehicle drove in a tunnel.",
    draw(context, x, y) {
      axes.forEach(([axis, colour], n) => {
        band(context, x, y, series[axis], colour);
        context.setLineDash([6, 6]);
        context.lineDashOffset = 6 * n;
        context.beginPath();
        for (const limit of [run.redundancy[axis], -run.redundancy[axis]]) {
          context.moveTo(x(player.from), y(limit));
          context.lineTo(x(player.to), y(limit));
        }
        context.stroke();
        context.setLineDash([]);
      });
    },
  });
}

function gapChart() {
  const lines = [["vehicleGap", BLUE, "between vehicles"], ["obstacleGap", ORANGE, "to an obstacle"]]
    .filter(([name]) => series[name].length)
    .map(([name, colour, text]) => ({ rows: series[name].map(([t, low]) => [t, low, low]), colour, text }));
  const gaps = lines.flatMap(({ rows }) => rows.map((row) => row[LOW]));
  if (run.planned) $("gap-about").textContent = "Between the two nearest bodies in the conflict area, each with 90% of its redundancy.";
  chart("gap", {
    low: 0, high: Math.max(1.05 * Math.min(most(gaps), zoneReach), 1.5 * least(gaps), 1e-3), unit: "gap, m",
    keys: lines.map(({ colour, text }) => [colour, text]), empty: !gaps.length && "No two bodies were there together.",
    draw: (context, x, y) => lines.forEach(({ rows, colour }) => band(context, x, y, rows, colour)),
  });
}

function delayChart() {
  const high = 1.1 * most(vehicles.map((vehicle) => vehicle.delay ?? 0), 1);
  chart("delay", {
    low: 0, high, unit: "delay, s", keys: roadKeys,
    draw(context, x, y, mark) {
      const radius = clamp(30 / Math.sqrt(vehicles.length), 1.5, 4.5);
      for (const vehicle of vehicles) {
        const stuck = vehicle.delay === null;
        const at = [x(vehicle.entry ?? Math.min(vehicle.depart, END)), y(stuck ? 0.96 * high : vehicle.delay)];
        context.fillStyle = stuck ? BAD : vehicle.colour;
        context.beginPath();
        if (stuck) context.fillText("✕", ...at);
        else context.arc(...at, radius, 0, 2 * Math.PI);
        context.fill();
        mark(...at, `${vehicle.name}, ${stuck ? "did not get through" : `delayed by ${vehicle.delay.toFixed(2)} s`}`);
      }
    },
  });
}

function computeChart() {
  const exponent = (value) => Math.log10(Math.max(value, 1e-3));
  const bands = [["planner", ORANGE], ["coordinator", BLUE]]
    .filter(([name]) => series[name].length)
    .map(([name, colour]) => ({ name, colour, rows: series[name].map(([t, a, b]) => [t, exponent(a), exponent(b)]) }));
  const values = bands.flatMap(({ rows }) => rows.flatMap((row) => row.slice(LOW)));
  const low = Math.floor(least(values, 0)), high = Math.ceil(most(values, low + 1));
  chart("compute", {
    low, high, unit: "cycle, ms", keys: bands.map(({ name, colour }) => [colour, name]),
    labels: Array.from({ length: high - low + 1 }, (_, n) => [low + n, +(10 ** (low + n)).toPrecision(1)]),
    empty: !values.length && "No compute time was recorded.",
    draw: (context, x, y) => bands.forEach(({ rows, colour }) => band(context, x, y, rows, colour)),
  });
}

distanceChart();
if (run.planned) for (const id of ["tracking", "advice", "compute"]) $(id).closest("section").remove();
else for (const draw of [trackingChart, computeChart]) draw();
gapChart();
delayChart();
legend($("roads"), [...roadKeys, ...(run.obstacles.length ? [[INK, "obstacle"]] : [])]);
if (plans.some(([, , , obstacles]) => obstacles.length)) legend($("roads"), [[BAD, "as a vehicle sees it"]]);
