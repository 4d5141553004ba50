// One variable against plant time, on a canvas. A null in the data is a gap.

export const colour = name => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

export function number(x, digits = 4) {
  if (x == null) return "–";
  const size = Math.abs(x);
  const text = size !== 0 && (size < 1e-4 || size >= 1e13) ? x.toExponential(2) : String(+x.toPrecision(digits));
  return text.replace("-", "−");
}

// calendar returns a function from a plant's time to Unix time, or null if that is no clock time.
// It is one on the service's own clock, and if it is Unix time, in seconds or milliseconds, within decades of now.
export function calendar(view) {
  if (view.t == null) return null;
  if (view.clock) return t => view.clock.unix + (t - view.t) * view.clock.seconds;
  const seconds = [1, 1e-3].find(unit => Math.abs(view.t * unit - Date.now() / 1e3) < 8e8);
  return seconds ? t => t * seconds : null;
}

// clock prints Unix time as the viewer's time of day, with as many digits as a step of that size needs.
export function clock(unix, step) {
  const digits = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
  if (step < 59.99) digits.second = "2-digit";
  if (step < 0.999) digits.fractionalSecondDigits = Math.min(3, Math.ceil(-Math.log10(step) - 1e-3));
  return new Date(Math.round(unix * 1e3)).toLocaleTimeString([], digits);
}

export const day = (unix, year) => new Date(unix * 1e3).toLocaleDateString([], { year, month: "short", day: "numeric" });

const clockSteps = [0.001, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200];

// timeTicks returns about count round times, each with its label.
function timeTicks(view, first, last, count) {
  const unix = calendar(view);
  if (!unix) return ticks(first, last, count).map(t => [t, number(t, 13)]);
  const from = unix(first), span = unix(last) - from;
  const step = clockSteps.find(s => s >= span / count) ?? 86400 * Math.ceil(span / count / 86400);
  const zone = -60 * new Date(from * 1e3).getTimezoneOffset(), labelled = [];
  for (let i = Math.ceil((from + zone) / step); i * step - zone <= from + span && labelled.length < 3 * count; i++) {
    const at = i * step - zone;
    labelled.push([first + (at - from) / span * (last - first), i * step % 86400 ? clock(at, step) : day(at + 43200)]);
  }
  return labelled;
}

// surface sizes a canvas to the screen's pixels, and returns a pen that draws in CSS pixels.
export function surface(canvas) {
  const ratio = devicePixelRatio, width = canvas.clientWidth, height = canvas.clientHeight;
  canvas.width = width * ratio;
  canvas.height = height * ratio;
  const pen = canvas.getContext("2d");
  pen.scale(ratio, ratio);
  return { pen, width, height };
}

// ticks returns about count round values between low and high.
function ticks(low, high, count) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find(m => m * power >= rough * 0.8);
  const values = [];
  for (let i = Math.ceil(low / step); i * step <= high && values.length < 3 * count; i++) values.push(i * step);
  return values;
}

// span covers the data, and each limit unless it is so far off that it would flatten them.
function span(trace) {
  const values = [trace.value, trace.measured, trace.target, trace.plan, trace.target_ahead].flat().filter(v => v != null);
  let low = values.length ? Math.min(...values) : 0, high = values.length ? Math.max(...values) : 1;
  const reach = trace.kind === "input" ? 50 * (high - low) || Infinity : 3 * (high - low);
  if (trace.min != null && low - trace.min <= reach) low = Math.min(low, trace.min);
  if (trace.max != null && trace.max - high <= reach) high = Math.max(high, trace.max);
  const pad = Math.max(0.1 * (high - low), 1e-6 * Math.abs(high)) || 1;
  return [low - pad, high + pad];
}

// axis returns the range, the grid levels and the scale. Solve times are on a
// logarithmic one, or a single slow step would flatten all the others.
function axis(trace) {
  if (trace.kind !== "solve") {
    const [low, high] = span(trace);
    return { low, high, levels: ticks(low, high, 4), scale: v => v };
  }
  const scale = v => Math.log10(Math.max(v, 0.1));
  const from = Math.floor(scale(Math.min(...trace.value))), to = Math.floor(scale(Math.max(...trace.value))) + 1;
  return { low: 10 ** from, high: 10 ** to, levels: Array.from({ length: to - from + 1 }, (_, i) => 10 ** (from + i)), scale };
}

// draw paints a trace, and returns the index of the step under the pointer, or of the last one.
export function draw(canvas, view, trace, pointer) {
  const { pen, width, height } = surface(canvas);
  const { times, ahead } = view;
  if (!times.length) return -1;
  const now = times.at(-1), last = Math.max(ahead.at(-1) ?? now, now + view.dt);
  const first = Math.min(times[0], now - 20 * view.dt);
  const { low, high, levels, scale } = axis(trace);

  pen.font = `11px ${getComputedStyle(canvas).fontFamily}`;
  const left = Math.max(44, 10 + Math.max(0, ...levels.map(v => pen.measureText(number(v, 9)).width)));
  const right = width - 4, top = 6, bottom = height - 20;
  const x = t => left + (t - first) / (last - first) * (right - left);
  const y = v => bottom - (scale(v) - scale(low)) / (scale(high) - scale(low)) * (bottom - top);
  const stroke = (name, thickness, dash, trail) => {
    Object.assign(pen, { strokeStyle: colour(name), lineWidth: thickness, lineJoin: "round" });
    pen.setLineDash(dash);
    pen.beginPath();
    trail();
    pen.stroke();
  };
  const rule = (name, x0, y0, x1, y1) => stroke(name, 1, [], () => {
    pen.moveTo(Math.round(x0) + 0.5, Math.round(y0) + 0.5);
    pen.lineTo(Math.round(x1) + 0.5, Math.round(y1) + 0.5);
  });
  const shade = (name, alpha, x0, y0, x1, y1) => {
    Object.assign(pen, { fillStyle: colour(name), globalAlpha: alpha });
    pen.fillRect(x0, y0, x1 - x0, y1 - y0);
    pen.globalAlpha = 1;
  };
  const curve = (name, thickness, dash, ts, vs, held) => stroke(name, thickness, dash, () => vs?.forEach((v, i) => {
    if (v == null) return;
    if (vs[i - 1] == null) return pen.moveTo(x(ts[i]), y(v));
    if (held) pen.lineTo(x(ts[i]), y(vs[i - 1]));
    pen.lineTo(x(ts[i]), y(v));
  }));
  const dot = (t, v, radius) => {
    pen.beginPath();
    pen.arc(x(t), y(v), radius, 0, 2 * Math.PI);
    pen.fill();
  };

  Object.assign(pen, { fillStyle: colour("faint"), textAlign: "right", textBaseline: "middle" });
  for (const v of levels) {
    rule("grid", left, y(v), right, y(v));
    pen.fillText(number(v, 9), left - 7, y(v));
  }
  pen.textAlign = "center";
  for (const [t, label] of timeTicks(view, first, last, width / 100)) {
    rule("grid", x(t), top, x(t), bottom);
    if (x(t) + pen.measureText(label).width / 2 < width) pen.fillText(label, x(t), bottom + 11);
  }
  shade("estimate", 0.06, x(now), top, right, bottom);
  rule("edge", x(now), top, x(now), bottom);
  for (const [limit, edge] of [[trace.min, bottom], [trace.max, top]]) {
    if (limit == null || limit < low || limit > high) continue;
    shade("limit", 0.07, left, y(limit), right, edge);
    rule("limit", left, y(limit), right, y(limit));
  }

  pen.fillStyle = colour("measured");
  trace.measured?.forEach((v, i) => v != null && dot(times[i], v, 1.7));
  curve("target", 1.3, [6, 4], times.concat(ahead), trace.target?.concat(trace.target_ahead ?? []));
  const ink = { input: "input", parameter: "learned", solve: "solve" }[trace.kind] ?? "estimate";
  curve(ink, trace.kind === "solve" ? 1.2 : 1.8, [], times, trace.value, trace.kind === "input");
  curve(ink, 1.8, [2, 3], ahead, trace.plan, trace.kind === "input");

  let at = times.length - 1;
  if (pointer != null) {
    at = times.findLastIndex((t, i) => i === 0 || x(t) <= pointer);
    rule("faint", x(times[at]), top, x(times[at]), bottom);
  }
  pen.fillStyle = colour(ink);
  if (trace.value[at] != null) dot(times[at], trace.value[at], 3.2);
  return at;
}
