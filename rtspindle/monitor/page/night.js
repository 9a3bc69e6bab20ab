// The night so far: totals, and sleep, spindles and stimuli against the clock.

import { byId, clockTime, duration, figure, setText } from "./dom.js";
import { Plot, roundUp } from "./plot.js";

const TICK_MINUTES = [1, 2, 5, 10, 15, 30, 60, 120, 240, 360, 720, 1440];
const STACK = ["stimulus", "sham", "trial", "withheld"];

let night = null;
const plot = new Plot(byId("night"), paint);

export function showNight(newNight) {
  night = newNight;
  const totals = night?.totals ?? {};
  const reasons = (night?.withheld_for ?? []).map(([reason, count]) => `${reason.replaceAll("_", " ")} ${count}`);
  setText("elapsed", night ? `${duration(night.now_s)} so far, ${duration(night.nrem_s)} in N2 or N3` : "");
  setText("rate", figure(night?.spindles_per_min, 1));
  setText("spindles", figure(totals.spindle_onset));
  setText("stimuli", figure(totals.stimulus));
  setText("shams", figure(totals.sham));
  setText("trials", figure(totals.trial));
  setText("withheld", figure(totals.withheld));
  setText("dropped", figure(totals.dropped));
  byId("dropped").parentElement.hidden = !totals.dropped;
  setText("withheld-reasons", reasons.length ? `Withheld for: ${reasons.join("  ·  ")}` : "");
  setText("night-problem", night?.problem ?? "");
  byId("night-problem").hidden = !night?.problem;
  plot.refresh();
}

function paint() {
  if (!night) return;
  const { bin_s: binS, per_min: perMin } = night;
  const [sleep, spindles, stimuli] = plot.layOut(0, night.span_s, { left: 4.8, right: 4.3 }, [1, 2, 2]);
  paintClock();
  for (const [from, to] of night.pauses) plot.band(from, to, stimuli.top, stimuli.bottom, "paused-band");
  for (const [from, to] of night.gaps) plot.band(from, to, 0, plot.bottom, "unusable-band");

  const stacked = night.nrem.map((_, i) => STACK.reduce((sum, kind) => sum + perMin[kind][i], 0));
  spindles.scale(0, roundUp(Math.max(5, ...perMin.spindle_onset)));
  stimuli.scale(0, roundUp(Math.max(5, ...stacked)));
  sleep.label("N2 or N3", "");
  spindles.label("Spindles", `${spindles.high} / min`);
  stimuli.label(document.body.classList.contains("is-blinded") ? "Trials" : "Stimuli", `${stimuli.high} / min`);

  night.nrem.forEach((share, i) => {
    const [from, to] = [i * binS, Math.min((i + 1) * binS, night.now_s)];
    sleep.bar(from, to, 0, share, "sleep");
    spindles.bar(from, to, 0, perMin.spindle_onset[i], "spindle");
    let base = 0;
    for (const kind of STACK) {
      stimuli.bar(from, to, base, perMin[kind][i], kind);
      base += perMin[kind][i];
    }
  });
  plot.rule(night.now_s, 0, plot.bottom, "dim");
}

/** Ticks at round times of the local clock. */
function paintClock() {
  const room = (plot.right - plot.left) / (5 * plot.em);
  const minutes = TICK_MINUTES.find((step) => night.span_s / (60 * step) <= room) ?? 1440;
  const localS = night.started_at - 60 * new Date(night.started_at * 1000).getTimezoneOffset();
  for (let at = 60 * minutes - (localS % (60 * minutes)); at <= night.span_s; at += 60 * minutes) {
    plot.tick(at, clockTime(night.started_at + at + 1));
  }
}
