// Trial-to-trial variability around spindle onset, over the spindles detected so far.

import { byId, figure, setText } from "./dom.js";
import { Plot, roundUp } from "./plot.js";

let ensemble = null;
const plot = new Plot(byId("ensemble"), paint);

export function showEnsemble(newEnsemble) {
  ensemble = newEnsemble;
  const trials = ensemble?.trials ?? 0;
  setText("ensemble-trials", `${trials} ${trials === 1 ? "spindle" : "spindles"}`);
  plot.refresh();
}

function paint() {
  const [lane] = plot.layOut(-1, 2, { left: 2.6, right: 0.2 }, [1]);
  for (const at of [-1, 0, 1, 2]) plot.tick(at, at ? figure(at, 0, "s") : "onset");
  const known = (ensemble?.ttv ?? []).filter(Number.isFinite);
  if (!known.length) {
    plot.text("Builds up as spindles come", (plot.left + plot.right) / 2, lane.middle, "dim", "center");
    return;
  }
  const high = roundUp(Math.max(0.1, ...known));
  const low = -roundUp(Math.max(high / 5, ...known.map((value) => -value)));
  lane.scale(low, high).level(0);
  plot.text(`+${high}`, 0, lane.top + 0.5 * plot.em);
  plot.text(`−${-low}`, 0, lane.bottom - 0.4 * plot.em);
  lane.line(ensemble.times_s, ensemble.ttv, "feature", { width: 1.5 });
}
