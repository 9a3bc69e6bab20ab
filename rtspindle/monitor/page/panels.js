// The panels that are text: health and the journal.

import { byId, clockTime, element, figure, setText } from "./dom.js";

export function showCautions(cautions) {
  byId("cautions").replaceChildren(...cautions.map((caution) => element("li", "", caution)));
}

export function showSleep(sleep) {
  setText("sleep", sleep.now);
  setText("stated", sleep.stated);
  byId("stage-auto").hidden = !sleep.stated;
}

export function showLinks(links) {
  byId("links").replaceChildren(...links.map((link) => element("li", link.tone, link.text)));
}

export function showTiming(timing) {
  const age = timing.data_age_s;
  setText("data-age", age === null || age >= 1 ? figure(age, 0, "s") : figure(1000 * age, 0, "ms"));
  setText("compute", figure(timing.compute_ms, 2, "ms"));
  setText("lost", figure(timing.lost_percent, 1, "%"));
  byId("lost").parentElement.hidden = !timing.lost_percent;
  byId("data-age").className = timing.tone;
}

export function showChannels(channels) {
  const good = channels.filter((channel) => channel.tone === "good").length;
  setText("channel-count", channels.length > 4 ? `${good} of ${channels.length} good` : "Channel");
  byId("channels").replaceChildren(
    ...channels.map((channel) => {
      const name = element("td", "", channel.name);
      name.title = channel.name;
      const mains = element("td", channel.mains_tone, figure(channel.mains_uv, 0, "µV"));
      return element("tr", "", name, element("td", channel.tone, channel.signal), mains);
    }),
  );
}

export function showJournal(entries) {
  byId("journal").replaceChildren(
    ...entries.map((entry) =>
      element("li", "", element("time", "", clockTime(entry.at)), element("span", entry.tone, entry.text)),
    ),
  );
}
