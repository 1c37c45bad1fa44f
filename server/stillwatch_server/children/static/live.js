// Refresh each device's panel in place, so that focus and a half-filled form stay as they are.
const EVERY_MS = 2000;
const devices = document.getElementById("devices");

async function refresh() {
  const answer = await fetch(devices.dataset.source, { redirect: "error" });
  if (!answer.ok) throw new Error(answer.statusText);
  const fresh = new DOMParser().parseFromString(await answer.text(), "text/html");
  for (const panel of fresh.querySelectorAll(".live")) {
    document.getElementById(panel.id)?.replaceWith(panel);
  }
}

async function keepFresh() {
  if (!document.hidden) {
    const isFresh = await refresh().then(() => true, () => false);
    document.getElementById("stale").hidden = isFresh;
  }
  setTimeout(keepFresh, EVERY_MS);
}

// Reloading the page must not pair one more device.
history.replaceState(null, "", location.pathname.replace(/\/scan$/, ""));
if (devices) setTimeout(keepFresh, EVERY_MS);
