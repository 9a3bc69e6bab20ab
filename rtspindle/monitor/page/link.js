// The page's own link. It asks for one update at a time, so a stalled page has no backlog to work off.

const SILENCE_MS = 3000;
const RETRY_MS = 1000;

export const token = new URLSearchParams(location.search).get("token") ?? "";

export function listen(onUpdate, onLost) {
  const socket = new WebSocket(`ws://${location.host}/updates?token=${encodeURIComponent(token)}`);
  let watchdog = setTimeout(onLost, SILENCE_MS);
  socket.onmessage = (message) => {
    clearTimeout(watchdog);
    watchdog = setTimeout(onLost, SILENCE_MS);
    onUpdate(JSON.parse(message.data));
    // Only after it is shown: a page that cannot show an update then raises its own alarm.
    socket.send("next");
  };
  socket.onclose = () => {
    clearTimeout(watchdog);
    onLost();
    setTimeout(listen, RETRY_MS, onUpdate, onLost);
  };
}
