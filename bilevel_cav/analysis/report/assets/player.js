// Play, pause and the scrubber. The address may end in #t=SECONDS, to open at that time.
let playing = null;

function seek(time, redraw = false) {
  player.time = clamp(time, START, END);
  const span = Math.min(+$("span").value, END - START);
  if (redraw || player.time < player.from || player.time > player.to) {
    player.from = clamp(player.time - span / 4, START, END - span);
    player.to = Math.min(player.from + span + 1e-6, END);
    for (const draw of player.onRange) draw();
  }
  $("scrubber").value = player.time;
  $("clock").textContent = `${player.time.toFixed(1)} s`;
  for (const draw of player.onTime) draw();
}

function pause() {
  clearInterval(playing);
  playing = null;
  $("play").textContent = "Play";
}

function play() {
  if (player.time >= END) seek(START);
  let before = performance.now();
  playing = setInterval(() => {
    const now = performance.now();
    seek(player.time + (Math.min(now - before, 250) / 1000) * $("speed").value);
    before = now;
    if (player.time >= END) pause();
  }, 30);
  $("play").textContent = "Pause";
}

/** The first collision or violation, or else a moment early on when the zone is at its busiest. */
function openingTime() {
  const asked = parseFloat(new URLSearchParams(location.hash.slice(1)).get("t"));
  if (Number.isFinite(asked)) return asked;
  const serious = ["collision", "violation"].map((kind) => events.find((event) => event.kind === kind)).find(Boolean);
  if (serious) return serious.time;
  const early = [...tunnels].sort((a, b) => a.first - b.first).filter((tunnel) => tunnel.until > tunnel.first).slice(0, 40);
  const busy = (time) => early.filter((tunnel) => tunnel.first < time && time < tunnel.last).length;
  const middles = early.map((tunnel) => (tunnel.first + tunnel.last) / 2);
  return middles.reduce((best, time) => (busy(time) > busy(best) ? time : best), middles[0] ?? START);
}

Object.assign($("scrubber"), { min: START, max: END });
$("scrubber").addEventListener("input", () => seek(+$("scrubber").value));
$("play").addEventListener("click", () => (playing ? pause() : play()));
$("span").addEventListener("change", () => seek(player.time, true));
addEventListener("resize", () => seek(player.time, true));
if (END - START > 400) $("span").value = "120";
seek(openingTime(), true);
