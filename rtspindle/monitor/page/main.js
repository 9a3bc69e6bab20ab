// Hands each part of an update to the panel that shows it. An update holds only the parts that changed.

import { showAlarms } from "./alarm.js";
import { showControls } from "./controls.js";
import { byId, setText } from "./dom.js";
import { showEnsemble } from "./ensemble.js";
import { listen } from "./link.js";
import { showNight, showSpectrogram } from "./night.js";
import { showCautions, showChannels, showJournal, showLinks, showSleep, showTiming } from "./panels.js";
import { showPhase } from "./phase.js";
import { addTrace, clearTrace, showMarks, showSlowWave } from "./recent.js";

const MONITOR_LOST = {
  headline: {
    state: "unknown",
    title: "State unknown",
    reason: "Stimulation may still be going on. This page cannot see or stop it.",
    frozen: "Not live",
  },
  alarms: [
    {
      title: "Monitor lost",
      advice: "Look in the terminal for a new address. You can also type pause there.",
    },
  ],
  links: [{ text: "Monitor lost", tone: "bad" }],
};

const PANELS = {
  blinded: (isBlinded) => document.body.classList.toggle("is-blinded", isBlinded),
  source: (source) => setText("source", source),
  sleep: showSleep,
  has_token: (hasToken) => (byId("view-only").hidden = hasToken),
  headline: showHeadline,
  alarms: showAlarms,
  plan: (plan) => setText("plan", plan),
  cautions: showCautions,
  links: showLinks,
  timing: showTiming,
  channels: showChannels,
  journal: showJournal,
  night: showNight,
  spectrogram: showSpectrogram,
  ensemble: showEnsemble,
  phase: (phase) => {
    showPhase(phase);
    showSlowWave(phase?.wave === "slow_wave");
  },
  marks: showMarks,
  session: clearTrace,
  trace: addTrace,
};

const latest = {};
let isLost = false;

function showHeadline(headline) {
  document.body.dataset.state = headline.state;
  document.body.classList.toggle("is-stale", Boolean(headline.frozen));
  setText("title", headline.title);
  setText("reason", headline.reason);
  setText("frozen", headline.frozen);
  byId("frozen").hidden = !headline.frozen;
}

function show(parts) {
  for (const [name, showPart] of Object.entries(PANELS)) if (name in parts) showPart(parts[name]);
  const view = isLost ? MONITOR_LOST : latest;
  const title = `${view.alarms.length ? `⚠ ${view.alarms[0].title}` : view.headline.title} · rtspindle`;
  if (document.title !== title) document.title = title;
}

function onUpdate(update) {
  const wasLost = isLost;
  isLost = false;
  Object.assign(latest, update);
  const { headline, alarms, links } = latest;
  show(wasLost ? { headline, alarms, links, ...update } : update);
  if (wasLost || update.controls || "has_token" in update) showControls(latest.controls, latest.has_token);
}

function onLost() {
  if (isLost || latest.headline?.state === "ended") return;
  isLost = true;
  show(MONITOR_LOST);
  // Pause stays on: a monitor that is only slow will still pass it along.
  showControls({ level: latest.controls?.level, actions: ["pause"] }, latest.has_token);
}

/** A blank or locked screen would hide an alarm, and put a password between the operator and Pause. */
function keepScreenOn() {
  if (!document.hidden) navigator.wakeLock?.request("screen").catch(() => {});
}

document.addEventListener("visibilitychange", keepScreenOn);
keepScreenOn();
listen(onUpdate, onLost);
