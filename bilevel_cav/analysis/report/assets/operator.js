// The operator's page: it asks for the state several times a second, and sends orders.
const POLL_PERIOD = 150, STALE_AFTER = 1500, ORDER_TIMEOUT = 8000; // ms
const MODES = {
  held: ["good", "Waiting for start"],
  running: ["good", "Running"],
  emergency_stop: ["bad", "Emergency stop"],
};
const view = scene($("top-view"), run.junction);
const cards = new Map();
let state = null, gatheredAt = -Infinity, shownTrials = "", ordersSent = 0;

function setText(element, text) {
  if (element.textContent !== text) element.textContent = text; // or a selection would be lost
}

function showBanner() {
  const age = performance.now() - gatheredAt, stale = age > STALE_AFTER;
  let [mood, title] = MODES[state?.mode] ?? ["bad", "The coordinator is not heard"];
  let detail = state?.mode ? state.status : "Orders cannot reach the robots. Use their own stop buttons.";
  if (detail === title.toLowerCase()) detail = "";
  if (stale) {
    [mood, title] = ["bad", state ? `This view is ${Math.round(age / 1000)} s old` : "Not connected"];
    detail = "The desktop does not answer. The robots may be moving, and STOP may not reach them.";
  }
  $("banner").className = mood;
  setText($("mode"), title);
  setText($("detail"), detail);
  document.body.classList.toggle("stale", stale);
  for (const id of ["start", "resume", "home", "assign", "release"]) $(id).disabled = stale;
}

function cardFor(id) {
  if (!cards.has(id)) {
    cards.set(id, $("robots").appendChild($("robot-card").content.firstElementChild.cloneNode(true)));
    $("robot").add(new Option(id, id));
  }
  return cards.get(id);
}

function showRobot(robot) {
  const card = cardFor(robot.id), lap = run.laps > 1 || robot.lap > 1 ? `, lap ${robot.lap}` : "";
  const texts = {
    id: robot.id, state: robot.state, reason: robot.reason,
    task: robot.body ? `${robot.maneuver} from road ${robot.road}${lap}` : "–",
    link: robot.body ? `${robot.linkAge.toFixed(1)} s ago` : "never",
    sensors: robot.sensors || "–", battery: robot.battery || "–",
  };
  card.className = `robot ${robot.state === "silent" ? "bad" : robot.level}`;
  card.querySelector("i").style.background = robot.body ? roadColour(robot.homeRoad) : LINE;
  for (const [name, text] of Object.entries(texts)) setText(card.querySelector(`.${name}`), text);
}

function showTrials(trials) {
  if (JSON.stringify(trials) === shownTrials) return;
  shownTrials = JSON.stringify(trials);
  $("trial-table").hidden = $("index").hidden = !trials.length;
  $("no-trials").hidden = trials.length > 0;
  $("trials").replaceChildren();
  const seconds = (value) => (value === null ? "" : `${value.toFixed(2)} s`);
  for (const trial of trials) {
    const row = $("trials").insertRow(0), link = row.insertCell().appendChild(document.createElement("a"));
    Object.assign(link, { href: `trials/${trial.report}`, target: "_blank", textContent: `Trial ${trial.trial}` });
    const texts = [trial.started.slice(-8), seconds(trial.passing_time), seconds(trial.mean_delay), trial.verdict];
    for (const text of texts) row.insertCell().textContent = text;
  }
}

function drawTunnel({ tunnel, homeRoad }, robots) {
  const boxes = rowsOf(tunnel.boxes, BODY_COLUMNS).map((box) => corners(...box));
  const first = robots.find((other) => other.id === tunnel.waitsFor);
  const end = tunnel.free < boxes.length ? boxes[Math.max(tunnel.free - 1, 0)] : null;
  view.drawAuthority(boxes, boxes.slice(0, tunnel.free), end, first?.body, roadColour(homeRoad));
}

function draw() {
  const robots = state?.robots.filter((robot) => robot.body) ?? [];
  view.begin(centre, 1.04 * view.reach + most(robots.map(({ body }) => body[3]), 0));
  for (const robot of robots) if (robot.tunnel) drawTunnel(robot, robots);
  for (const robot of robots) view.drawPlan(robot.plan, robot.obstacles, roadColour(robot.homeRoad));
  for (const { id, body, homeRoad, state } of robots) {
    view.drawVehicle({ id, length: body[3], width: body[4], colour: state === "silent" ? LINE : roadColour(homeRoad) }, body);
  }
  view.end(0);
}

async function poll() {
  const asked = performance.now();
  try {
    const response = await fetch("state", { signal: AbortSignal.timeout(STALE_AFTER) });
    if (response.ok) {
      state = await response.json();
      gatheredAt = asked - 1000 * state.age;
      state.robots.forEach(showRobot);
      showTrials(state.trials ?? []);
      draw();
    }
  } catch {
    // The banner says that the view is stale.
  }
  showBanner();
  setTimeout(poll, POLL_PERIOD);
}

async function send(order) {
  const number = ++ordersSent;
  const say = (mood, text) => {
    if (number !== ordersSent) return; // a later order's answer is the one to show
    $("answer").className = mood;
    $("answer").textContent = `${order.order}: ${text}`;
  };
  say("doubtful", "sent…");
  try {
    const request = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(order) };
    const { ok, message } = await (await fetch("order", { ...request, signal: AbortSignal.timeout(ORDER_TIMEOUT) })).json();
    say(ok ? "good" : "bad", message);
  } catch {
    say("bad", "no answer from the desktop; it may not have been carried out");
  }
}

function assign() {
  const order = { order: "assign", robot: $("robot").value, maneuver: $("maneuver").value, road: Number($("road").value) };
  if ($("place").value === "pose") order.pose = ["x", "y", "yaw"].map((id) => $(id).valueAsNumber);
  send({ ...order, at_start: $("place").value === "mark" });
}

function release() {
  const robot = $("robot").value;
  if (confirm(`Is ${robot} off the floor? Others will drive through where it was.`)) send({ order: "release", robot });
}

// The stop keys never press the button that has the focus.
for (const kind of ["keydown", "keyup"]) {
  addEventListener(kind, (event) => {
    if (event.key !== " " && event.key !== "Escape") return;
    event.preventDefault();
    if (kind === "keydown" && !event.repeat) send({ order: "stop" });
  }, true);
}
for (const order of ["start", "stop", "resume", "home"]) $(order).addEventListener("click", () => send({ order }));
$("assign").addEventListener("click", assign);
$("release").addEventListener("click", release);
$("place").addEventListener("change", () => ($("pose").hidden = $("place").value !== "pose"));
for (const road of run.roads) $("road").add(new Option(road));
$("title").textContent = run.title;
addEventListener("resize", draw);
setInterval(showBanner, POLL_PERIOD);
draw();
poll();
