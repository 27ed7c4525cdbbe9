// A chart against time, which follows the player's range and shows its cursor.

function ticks(low, high, count) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].find((factor) => factor * power >= rough) * power;
  const values = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) values.push(+(n * step).toPrecision(10));
  return values;
}

/**
 * `draw(context, x, y, mark)` paints the data, and calls `mark(x, y, text)` for what has a tooltip.
 * The other options are the y axis: `low`, `high`, `unit`, and `labels` as pairs of value and text.
 */
function chart(id, { low, high, unit = "", labels, keys = [], empty, draw }) {
  const plot = $(id);
  if (empty) {
    plot.className = "";
    plot.appendChild(document.createElement("p")).textContent = empty;
    return;
  }
  const canvas = plot.appendChild(document.createElement("canvas"));
  const cursor = plot.appendChild(document.createElement("div"));
  cursor.className = "cursor";
  const caption = document.createElement("div");
  caption.className = "legend";
  legend(caption, keys);
  plot.after(caption);
  const left = unit ? 54 : 86, top = 6;
  let right = 1, marks = [];
  const x = (time) => left + ((time - player.from) / (player.to - player.from)) * (right - left);

  player.onRange.push(() => {
    const { context, width, height } = prepare(canvas), bottom = height - 34;
    const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - top);
    right = width - 18;
    context.textBaseline = "middle";
    context.textAlign = "right";
    for (const [value, text] of labels ?? ticks(low, high, 6).map((value) => [value, value])) {
      context.fillStyle = LINE;
      context.fillRect(left, Math.round(y(value)), right - left, 1);
      context.fillStyle = SOFT;
      context.fillText(text, left - 6, y(value));
    }
    context.textAlign = "center";
    for (const time of ticks(player.from, player.to, width / 80)) context.fillText(time, x(time), bottom + 11);
    context.fillText("time, s", (left + right) / 2, height - 7);
    context.save();
    context.translate(8, (top + bottom) / 2);
    context.rotate(-Math.PI / 2);
    context.fillText(unit, 0, 0);
    context.restore();
    context.beginPath();
    context.rect(left - 4, 0, right - left + 8, bottom + 4);
    context.clip();
    marks = [];
    draw(context, x, y, (...mark) => marks.push(mark));
  });
  player.onTime.push(() => (cursor.style.left = `${x(player.time)}px`));
  plot.addEventListener("click", (event) => {
    seek(player.from + ((event.offsetX - left) / (right - left)) * (player.to - player.from));
  });
  plot.addEventListener("pointermove", (event) => {
    let nearest = 14, text = "";
    for (const [mx, my, words] of marks) {
      const away = Math.hypot(mx - event.offsetX, my - event.offsetY);
      if (away < nearest) [nearest, text] = [away, words];
    }
    showTip(event, text);
  });
  plot.addEventListener("pointerleave", (event) => showTip(event, ""));
}

/** Paint rows of time, least and greatest value as a band, which breaks where rows are missing. */
function band(context, x, y, rows, colour, opacity = 0.3) {
  const step = least(rows.slice(1).map((row, n) => row[TIME] - rows[n][TIME]));
  context.beginPath();
  for (let first = 0, n = 1; n <= rows.length; n++) {
    if (n < rows.length && rows[n][TIME] - rows[n - 1][TIME] < 2.5 * step) continue;
    const piece = rows.slice(first, n), nudge = piece.length === 1 ? 1.5 : 0;
    const upper = piece.map((row) => [x(row[TIME]) - nudge, y(row[HIGH])]);
    outline(context, [...upper, ...piece.reverse().map((row) => [x(row[TIME]) + nudge, y(row[LOW])])]);
    first = n;
  }
  context.fillStyle = context.strokeStyle = colour;
  context.lineJoin = "round";
  context.lineWidth = 1;
  context.stroke();
  context.globalAlpha = opacity;
  context.fill();
  context.globalAlpha = 1;
}
