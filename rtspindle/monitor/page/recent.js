// The last 30 s: the signal, what the detector makes of it, and what happened when.

import { byId, figure } from "./dom.js";
import { Plot, roundUp } from "./plot.js";

const WINDOW_S = 30;
const STEP_S = 0.02;
const STEPS = WINDOW_S / STEP_S;
const LONGEST_SPINDLE_S = 3;

// `least` is the smallest scale, so that noise is never blown up to look like a signal.
const WAVE = { unit: "µV", isSigned: true };
const LANES = [
  { key: "slow_wave_uv", name: "Slow wave", weight: 4.4, colour: "slow-wave", least: 50, ...WAVE },
  { key: "eeg_uv", name: "EEG", weight: 3.4, colour: "signal", least: 50, isFast: true, ...WAVE },
  { key: "sigma_uv", name: "Sigma", weight: 2, colour: "spindle", least: 20, isFast: true, ...WAVE },
  { key: "onset_probability", name: "Onset p", weight: 1, colour: "spindle", least: 1 },
  { key: "warning_probability", name: "Warning p", weight: 1, colour: "warning", least: 0.1 },
  { key: "rp", name: "RP", weight: 0.9, colour: "feature", least: 0.5 },
  { key: "se", name: "SE", weight: 0.9, colour: "feature", least: 0.2 },
  { key: "ttv", name: "TTV", weight: 0.9, colour: "feature", least: 1, isSigned: true },
];

const TRIANGLE = [[[-1, -0.9], [1, -0.9], [0, 1]]];
const CIRCLE = [Array.from({ length: 12 }, (_, i) => [Math.cos(i * Math.PI / 6), Math.sin(i * Math.PI / 6)])];
const CROSS = [[[-1, -1], [1, 1]], [[-1, 1], [1, -1]]];
const MARKS = {
  spindle_warning: { colour: "warning", strokes: CIRCLE, size: 0.27, isFilled: true, isLow: true },
  withheld: { colour: "withheld", strokes: CROSS, size: 0.3 },
  stimulus: { colour: "stimulus", strokes: TRIANGLE, size: 0.5, isFilled: true, rule: "solid" },
  sham: { colour: "sham", strokes: TRIANGLE, size: 0.45, rule: "dashed" },
  trial: { colour: "trial", strokes: [[[0, -1], [1, 0], [0, 1], [-1, 0]]], size: 0.5, isFilled: true, rule: "solid" },
  dropped: { colour: "bad", strokes: CROSS, size: 0.4 },
};

/** The newest values of one series, in storage that never grows. */
class Series {
  constructor(capacity) {
    this.values = new Float64Array(capacity).fill(NaN);
  }

  push(incoming) {
    const { values } = this;
    const fresh = incoming.slice(-values.length);
    values.copyWithin(0, fresh.length);
    fresh.forEach((value, i) => (values[values.length - fresh.length + i] = value ?? NaN));
  }
}

const stepTimes = new Series(STEPS);
const sampleTimes = new Series(2 * STEPS);
const usable = new Series(STEPS);
const series = LANES.map((lane) => new Series(lane.isFast ? 2 * STEPS : STEPS));
const limits = LANES.map((lane) => lane.least);
// EOG and chin EMG, by label, for as long as the stream has them.
const others = new Map();
let marks = [];
let hasSlowWave = false;
const plot = new Plot(byId("recent"), paint);

export function clearTrace() {
  for (const { values } of [stepTimes, sampleTimes, usable, ...series]) values.fill(NaN);
  others.clear();
  plot.refresh();
}

export function addTrace(pieces) {
  for (const piece of pieces) {
    stepTimes.push(piece.time_s);
    sampleTimes.push(piece.time_s.flatMap((time) => [time - STEP_S / 2, time]));
    usable.push(piece.usable);
    LANES.forEach((lane, i) => series[i].push(piece[lane.key]?.flat() ?? piece.time_s.map(() => NaN)));
    for (const other of piece.others) addOther(other);
  }
  for (const [label, { times }] of others) {
    if (times.values.at(-1) < stepTimes.values.at(-1) - WINDOW_S) others.delete(label);
  }
  plot.canvas.dataset.others = [...others.keys()].join(", ");
  plot.refresh();
}

function addOther({ label, kind, unit, time_s: times, values }) {
  if (!others.has(label)) {
    // Without a unit, any size is possible.
    const least = unit ? (kind === "eog" ? 100 : 10) : 1e-9;
    const capacity = Math.ceil(1.3 * STEPS);
    others.set(label, { kind, unit, least, limit: least, times: new Series(capacity), values: new Series(capacity) });
  }
  others.get(label).times.push(times);
  others.get(label).values.push(values);
}

function paintOthers(lanes) {
  [...others].forEach(([label, other], i) => {
    const { kind, unit, least, times, values } = other;
    const limit = (other.limit = fitLimit(values.values, other.limit, least, unit ? 20 * least : 1e12));
    const isEye = kind === "eog";
    const lane = lanes[i].scale(isEye ? -limit : 0, limit);
    const name = label.replace(/^E[OM]G (?=\S)/, "").replace(/^(.{7}).{3,}$/u, "$1…");
    lane.label(name, unit ? `${isEye ? "±" : "0–"}${limit} ${unit}` : "");
    lane.line(times.values, values.values, isEye ? "eye" : "chin", { maxStep: 5 * STEP_S });
  });
}

export function showSlowWave(isShown) {
  hasSlowWave = isShown;
  plot.refresh();
}

export function showMarks(newMarks) {
  marks = newMarks;
  const count = (kind) => marks.filter((mark) => mark.kind === kind).length;
  plot.canvas.setAttribute("aria-label", `Spindles in the last 30 s: ${count("spindle_onset")}`);
  plot.refresh();
}

/** A scale that grows at once but shrinks only for a clear gain, and ignores the odd spike. */
function fitLimit(values, limit, least, most = 20 * least) {
  const share = (bound) => {
    let beyond = 0;
    for (let i = 0; i < values.length; i++) if (Math.abs(values[i]) > bound) beyond++;
    return beyond / values.length;
  };
  while (limit > least && share(limit / 2.5) < 0.002) limit = Math.max(least, roundUp(limit / 2.5));
  while (limit < most && share(limit) > 0.01) limit = roundUp(limit * 1.1);
  return limit;
}

function paint() {
  const now = stepTimes.values[STEPS - 1] || 0;
  // The slow wave takes the room of the spindle features.
  const styles = LANES.filter((style) => style.colour !== (hasSlowWave ? "feature" : "slow-wave"));
  const underEeg = styles.findIndex((style) => style.key === "eeg_uv") + 1;
  const weights = [0.7, ...styles.map((style) => style.weight)];
  weights.splice(1 + underEeg, 0, ...[...others.values()].map((other) => (other.kind === "eog" ? 1.5 : 1)));
  const [markLane, ...lanes] = plot.layOut(now - WINDOW_S, now, { left: 4.8, right: 4.3 }, weights);
  const tickS = plot.right - plot.left > 25 * plot.em ? 5 : 10;
  for (let ago = 0; ago <= WINDOW_S; ago += tickS) {
    plot.tick(now - ago, ago ? figure(-ago, 0, "s") : "now", markLane.bottom);
  }
  paintUnusable(markLane.bottom);
  paintSpindles(markLane.bottom, now);
  paintOthers(lanes.splice(underEeg, others.size));
  styles.forEach((style, place) => {
    const i = LANES.indexOf(style);
    const limit = (limits[i] = fitLimit(series[i].values, limits[i], style.least));
    const lane = lanes[place].scale(style.isSigned ? -limit : 0, limit);
    lane.label(style.name, `${style.isSigned ? "±" : "0–"}${limit} ${style.unit ?? ""}`.trim());
    const times = style.isFast ? sampleTimes : stepTimes;
    lane.line(times.values, series[i].values, style.colour, { maxStep: 2.5 * STEP_S });
  });
  paintMarks(markLane);
  if (hasSlowWave) paintTrialsOnWave(lanes[0]);
}

function paintTrialsOnWave(lane) {
  for (const mark of marks) {
    const style = MARKS[mark.kind];
    const step = style?.rule ? stepTimes.values.findIndex((time) => time >= mark.time - STEP_S / 2) : -1;
    if (step < 0 || mark.time < plot.from) continue;
    const dot = { strokes: CIRCLE, size: 0.25, isFilled: style.isFilled };
    plot.symbol(mark.time, lane.y(series[0].values[step]), dot, style.colour);
  }
}

function paintUnusable(top) {
  const times = stepTimes.values;
  for (let start = 0, i = 0; i <= STEPS; i++) {
    if (usable.values[i] === 0) continue;
    if (i > start) plot.band(times[start], times[i - 1], top, plot.bottom, "unusable-band");
    start = i + 1;
  }
}

function paintSpindles(top, now) {
  for (const mark of marks) {
    if (mark.kind === "spindle_offset") {
      plot.band(mark.start_s, mark.start_s + mark.duration_s, top, plot.bottom, "spindle-band");
    } else if (mark.kind === "spindle_onset") {
      const isOver = marks.some((other) => other.kind === "spindle_offset" && other.time >= mark.time);
      const end = Math.min(now, mark.time + LONGEST_SPINDLE_S);
      if (!isOver) plot.band(mark.time, end, top, plot.bottom, "spindle-band");
    }
  }
}

function paintMarks(lane) {
  for (const mark of marks) {
    const style = MARKS[mark.kind];
    if (!style || mark.time < plot.from) continue;
    if (style.rule) plot.rule(mark.time, lane.bottom, plot.bottom, style.colour, style.rule === "dashed");
    // A warning is often the cause of a stimulus at the same instant, so it has a row of its own.
    plot.symbol(mark.time, style.isLow ? lane.bottom + 0.3 * plot.em : lane.middle, style, style.colour);
  }
}
