// The events: a row of marks for each kind, and a list that can be filtered.
const KINDS = ["grant", "amendment", "recall", "refusal", "stop", "stranding", "silence", "coordinator", "fault", "violation", "collision"];
const SERIOUS = ["fault", "violation", "collision"];
const MOST_LISTED = 300;
const events = run.events.map(([time, kind, owner, text]) => {
  const id = vehicles[owner]?.id ?? "";
  const colour = SERIOUS.includes(kind) ? BAD : vehicles[owner]?.colour ?? INK;
  return { time, kind, id, text, colour, label: [kind, id, text].filter(Boolean).join(" · ") };
});

function timelineChart() {
  const kinds = KINDS.filter((kind) => events.some((event) => event.kind === kind)).reverse();
  if (kinds.length) $("timeline").style.height = `${44 + 24 * kinds.length}px`;
  chart("timeline", {
    low: -0.5, high: kinds.length - 0.5, labels: kinds.map((kind, n) => [n, kind]),
    empty: !kinds.length && "The recording holds no event.",
    draw(context, x, y, mark) {
      const thickness = events.length > 1000 ? 1.5 : 3;
      for (const event of events) {
        const at = [x(event.time), y(kinds.indexOf(event.kind))];
        context.fillStyle = event.colour;
        context.fillRect(at[0] - thickness / 2, at[1] - 7, thickness, 14);
        mark(...at, `${event.time.toFixed(2)} s · ${event.label}`);
      }
    },
  });
}

/** A filter searches the whole run. Without one, the list keeps to the range of the charts. */
function listEvents() {
  const wanted = $("search").value.trim().toLowerCase();
  const found = events.filter((event) =>
    wanted ? event.label.toLowerCase().includes(wanted) : (event.time >= player.from || player.from === START) && event.time <= player.to);
  const body = $("events").querySelector("tbody");
  body.replaceChildren();
  for (const event of found.slice(0, MOST_LISTED)) {
    const row = body.insertRow();
    for (const text of [`${event.time.toFixed(2)} s`, event.kind, event.id, event.text]) row.insertCell().textContent = text;
    row.addEventListener("click", () => seek(event.time));
  }
  $("event-count").textContent = `${Math.min(found.length, MOST_LISTED)} of ${events.length} events`;
}

timelineChart();
$("search").addEventListener("input", listEvents);
player.onRange.push(listEvents);
