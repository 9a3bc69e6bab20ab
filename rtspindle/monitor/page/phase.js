// The phase that the trials have met so far, and the polarity check's verdict.

import { byId, element, figure, setText } from "./dom.js";
import { Plot } from "./plot.js";

const NAMES = { stimulus: "Stimuli", sham: "Shams", trial: "Trials" };
const LANDMARKS = ["peak", "falling", "trough", "rising"];
const ON_TARGET_DEG = 45;

let phase = null;
const plot = new Plot(byId("phase"), paint);

export function showPhase(newPhase) {
  phase = newPhase;
  byId("phase-panel").hidden = !phase;
  byId("ensemble-panel").hidden = Boolean(phase);
  if (!phase) return;
  byId("phase-figures").replaceChildren(
    ...Object.entries(phase.met).map(([kind, { count, mean_deg: mean, sd_deg: sd }]) => {
      const spread = count > 1 ? ` ± ${sd}` : "";
      return element("li", kind, `${NAMES[kind]} ${mean > 0 ? "+" : ""}${figure(mean)}${spread}° (${count})`);
    }),
  );
  setText("phase-title", phase.wave === "spindle" ? "Spindle phase" : "Phase met");
  setText("polarity", phase.polarity.text);
  byId("polarity").className = phase.polarity.tone;
  plot.refresh();
}

/** One cycle, with the target in the middle. */
function paint() {
  if (!phase) return;
  const { target_deg: target, met, batch } = phase;
  const [lane] = plot.layOut(target - 180, target + 180, { left: 0.1, right: 0.1 }, [1]);
  plot.band(target - ON_TARGET_DEG, target + ON_TARGET_DEG, lane.top, lane.bottom, "on-target-band");
  for (let quarter = Math.ceil(plot.from / 90); 90 * quarter <= target + 180; quarter++) {
    plot.tick(90 * quarter, LANDMARKS[(quarter + 8) % 4]);
  }
  const angles = Array.from({ length: 73 }, (_, i) => plot.from + 5 * i);
  lane.scale(-1, 1).line(angles, angles.map((angle) => Math.cos((angle * Math.PI) / 180)), "withheld");
  const kinds = Object.entries(met);
  if (!kinds.length) {
    const words = batch > 1 ? `Blinded: moves every ${batch} trials` : "Builds up as trials come";
    plot.text(words, (plot.left + plot.right) / 2, lane.middle, "text", "center");
    return;
  }
  const totals = kinds[0][1].histogram.map((_, i) => kinds.reduce((sum, [, one]) => sum + one.histogram[i], 0));
  const width = 360 / totals.length;
  lane.scale(0, Math.max(3, ...totals));
  totals.forEach((_, i) => {
    let base = 0;
    for (const [kind, { histogram }] of kinds) {
      lane.bar(plot.from + (i + 0.1) * width, plot.from + (i + 0.9) * width, base, histogram[i], kind);
      base += histogram[i];
    }
  });
}
