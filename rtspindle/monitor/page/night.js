// The night so far: totals, and sleep, spindles and stimuli against the clock.

import { byId, clockTime, duration, figure, setText } from "./dom.js";
import { Plot, roundUp } from "./plot.js";

const TICK_MINUTES = [1, 2, 5, 10, 15, 30, 60, 120, 240, 360, 720, 1440];
const STACK = ["stimulus", "sham", "trial", "withheld"];

// From low power to high, dark enough for a dark room.
const SHADES = [[8, 8, 24], [52, 20, 96], [150, 44, 110], [226, 110, 70], [246, 220, 150]];

let night = null;
let spectrum = null;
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

export function showSpectrogram(picture) {
  spectrum = picture && { ...picture, image: toImage(picture) };
  plot.canvas.dataset.spectrumS = spectrum ? spectrum.image.width * spectrum.column_s : 0;
  plot.refresh();
}

function toImage({ shades, bins }) {
  const bytes = atob(shades);
  const image = new OffscreenCanvas(bytes.length / bins, bins);
  const pixels = new ImageData(image.width, bins);
  for (let i = 0; i < bytes.length; i++) {
    const place = (bytes.charCodeAt(i) / 255.01) * (SHADES.length - 1);
    const [low, high] = SHADES.slice(Math.floor(place));
    const colour = low.map((value, part) => value + (high[part] - value) * (place % 1));
    pixels.data.set([...colour, place ? 255 : 0], 4 * ((bins - 1 - (i % bins)) * image.width + Math.floor(i / bins)));
  }
  image.getContext("2d").putImageData(pixels, 0, 0);
  return image;
}

function paintSpectrum(lane) {
  lane.label("Spectrum", `0–${spectrum?.top_hz ?? 25} Hz`);
  if (!spectrum) return;
  const width = spectrum.image.width * spectrum.column_s * plot.pixelsPerX;
  plot.context.imageSmoothingEnabled = false;
  plot.context.drawImage(spectrum.image, plot.left, lane.top, width, lane.bottom - lane.top - plot.hair);
}

/** A hypnogram: other at the top, then N2, then N3. */
function paintStages(lane) {
  for (const [from, to] of night.stated) plot.band(from, to, lane.top, lane.bottom, "paused-band");
  lane.label("Stage", "");
  const row = (lane.bottom - lane.top - 2 * plot.hair) / 3;
  ["other", "N2", "N3"].forEach((name, depth) => {
    plot.text(name, plot.width, lane.top + (depth + 0.5) * row, "dim", "right");
  });
  for (const [from, to, depth] of night.stages) {
    const top = lane.top + plot.hair + depth * row;
    plot.band(from, to, top + 0.15 * row, top + 0.85 * row, ["withheld", "sleep", "deep-sleep"][depth]);
  }
}

function paint() {
  if (!night) return;
  const { bin_s: binS, per_min: perMin } = night;
  const lanes = plot.layOut(0, night.span_s, { left: 4.8, right: 4.3 }, [2.1, 2.4, 1.25, 1.25]);
  const [spindles, stimuli] = lanes.slice(2);
  paintClock();
  paintSpectrum(lanes[0]);
  paintStages(lanes[1]);
  for (const [from, to] of night.pauses) plot.band(from, to, stimuli.top, stimuli.bottom, "paused-band");
  for (const [from, to] of night.gaps) plot.band(from, to, 0, plot.bottom, "unusable-band");

  const stacked = perMin.spindle_onset.map((_, i) => STACK.reduce((sum, kind) => sum + perMin[kind][i], 0));
  spindles.scale(0, roundUp(Math.max(5, ...perMin.spindle_onset)));
  stimuli.scale(0, roundUp(Math.max(5, ...stacked)));
  spindles.label("Spindles", `${spindles.high} / min`);
  stimuli.label(document.body.classList.contains("is-blinded") ? "Trials" : "Stimuli", `${stimuli.high} / min`);

  stacked.forEach((_, i) => {
    const [from, to] = [i * binS, Math.min((i + 1) * binS, night.now_s)];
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
