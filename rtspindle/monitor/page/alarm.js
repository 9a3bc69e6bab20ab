// What is lost: a red banner, a red frame and, if the operator wants it, a sound.

import { byId, element } from "./dom.js";

const REPEAT_S = 2.5;
const SETTING = "alarm-sound";

const wanted = byId("alarm-sound");
let titles = [];
let silenced = new Set();
let audio = null;
let siren = null;

export function showAlarms(alarms) {
  titles = alarms.map((alarm) => alarm.title);
  // A link that comes back and is lost again sounds again.
  silenced = new Set(titles.filter((title) => silenced.has(title)));
  byId("alarm-list").replaceChildren(
    ...alarms.map((alarm) => element("li", "", element("strong", "", alarm.title), " ", alarm.advice)),
  );
  byId("alarms").hidden = !alarms.length;
  document.body.classList.toggle("is-alarmed", alarms.length > 0);
  updateSound();
}

/** Two beeps and a rest. The audio thread loops it, since a hidden tab's timers are slowed. */
function beeps() {
  const buffer = audio.createBuffer(1, REPEAT_S * audio.sampleRate, audio.sampleRate);
  const samples = buffer.getChannelData(0);
  const length = Math.round(0.2 * audio.sampleRate);
  [660, 880].forEach((pitchHz, beep) => {
    for (let i = 0; i < length; i++) {
      const envelope = 0.25 * Math.sin((Math.PI * i) / length);
      samples[beep * length + i] = envelope * Math.sin((2 * Math.PI * pitchHz * i) / audio.sampleRate);
    }
  });
  const source = new AudioBufferSourceNode(audio, { buffer });
  source.connect(audio.destination);
  return source;
}

function updateSound() {
  if (wanted.checked && !audio) {
    audio = new AudioContext();
    audio.onstatechange = updateSound;
  }
  const shouldSound = wanted.checked && titles.some((title) => !silenced.has(title));
  if (shouldSound && !siren) {
    siren = beeps();
    siren.loop = true;
    siren.start();
  } else if (!shouldSound && siren) {
    siren.stop();
    siren = null;
  }
  byId("silence").hidden = !shouldSound;
  byId("sound-blocked").hidden = !wanted.checked || audio.state === "running";
}

wanted.addEventListener("change", () => {
  sessionStorage.setItem(SETTING, wanted.checked ? "on" : "");
  updateSound();
  if (wanted.checked && !siren) beeps().start();
});

byId("silence").addEventListener("click", () => {
  silenced = new Set(titles);
  updateSound();
});

// After a reload, a browser allows sound only once the page has been touched.
for (const gesture of ["click", "keydown"]) document.addEventListener(gesture, () => audio?.resume());

wanted.checked = Boolean(sessionStorage.getItem(SETTING));
updateSound();
