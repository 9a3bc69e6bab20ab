// The operator's actions. One counts as done only when the detector has answered it.

import { byId, figure, setText } from "./dom.js";
import { token } from "./link.js";

const ANSWER_MS = 6000;
const NO_ANSWER = "The monitor does not answer.";

// Each changes which half of the wave is stimulated, so neither is done by one click.
const POLARITY_ACTIONS = {
  invert: { name: "Turning over", question: "Take the trigger channel the other way up from now on?" },
  overrule: { name: "Overruling", question: "Stimulate although it looks upside down?" },
};

let levelDb = null;
let asked = null;

export function showControls(controls, hasToken) {
  const allows = (action) => hasToken && controls.actions.includes(action);
  // Resume has a place of its own, so that a double click on Pause cannot undo it.
  for (const action of ["arm", "resume"]) byId(action).hidden = !allows(action);
  byId("pause").disabled = !allows("pause");
  byId("set-level").disabled = byId("new-level").disabled = !allows("level");
  byId("add-note").disabled = !allows("note");
  byId("stage-panel").hidden = !allows("stage");
  for (const action of Object.keys(POLARITY_ACTIONS)) byId(action).hidden = !allows(action);
  if (!allows(asked)) ask(null);
  showLevel(controls.level);
}

function ask(action) {
  asked = action;
  setText("question", POLARITY_ACTIONS[action]?.question ?? "");
  byId("confirm").hidden = !action;
  if (action) byId("confirm").scrollIntoView({ block: "nearest" });
}

function showLevel(level) {
  byId("level-panel").hidden = !level;
  if (!level) return;
  const decibels = (value) => figure(value, Number.isInteger(value) ? 0 : 1, level.unit);
  const input = byId("new-level");
  setText("level", decibels(level.db));
  setText("ceiling", `${level.climbs ? "Climbs to" : "Ceiling"} ${decibels(level.highest_db)}`);
  input.min = level.lowest_db;
  input.max = level.highest_db;
  if (level.db !== levelDb) input.value = levelDb = level.db;
}

/** Why the command was not carried out, or null if it was. */
async function send(command) {
  try {
    const response = await fetch("control", {
      method: "POST",
      headers: { Authorization: `Bearer ${token}`, "Content-Type": "application/json" },
      body: JSON.stringify(command),
      signal: AbortSignal.timeout(ANSWER_MS),
    });
    return response.ok ? null : await response.text();
  } catch {
    return NO_ANSWER;
  }
}

async function act(button, name, command) {
  if (button.ariaBusy === "true" && command.action !== "pause") return false;
  button.ariaBusy = "true";
  const problem = await send(command);
  button.ariaBusy = "false";
  const advice = command.action === "pause" ? " To be sure of silence, press Ctrl-C where the session runs." : "";
  setText("failure-text", problem ? `${name} is not confirmed. ${problem}${advice}` : "");
  byId("failure").hidden = !problem;
  return !problem;
}

for (const action of ["arm", "resume", "pause"]) {
  const button = byId(action);
  button.addEventListener("click", () => act(button, button.textContent, { action }));
}

for (const button of document.querySelectorAll("[data-stage]")) {
  button.addEventListener("click", () => act(button, "The stage", { action: "stage", stage: button.dataset.stage }));
}

for (const action of Object.keys(POLARITY_ACTIONS)) byId(action).addEventListener("click", () => ask(action));
byId("confirm-no").addEventListener("click", () => ask(null));
byId("confirm-yes").addEventListener("click", (event) => {
  // The second half of a double click is no answer, wherever it lands.
  if (!asked || event.detail > 1) return;
  act(byId(asked), POLARITY_ACTIONS[asked].name, { action: asked });
  ask(null);
});

byId("level-form").addEventListener("submit", (event) => {
  event.preventDefault();
  act(byId("set-level"), "The level", { action: "level", level_db: byId("new-level").valueAsNumber });
});

byId("note-form").addEventListener("submit", async (event) => {
  event.preventDefault();
  const input = byId("note");
  const text = input.value;
  const isRecorded = await act(byId("add-note"), "The note", { action: "note", text });
  if (isRecorded && input.value === text) input.value = "";
});

byId("dismiss").addEventListener("click", () => (byId("failure").hidden = true));
