// Refresh the seats in place, and say so when the gateway no longer answers.
const EVERY_MS = 4000;
const board = document.getElementById("seats");

async function refresh() {
  const answer = await fetch(board.dataset.source, { redirect: "error" });
  if (!answer.ok) throw new Error(answer.statusText);
  const fresh = new DOMParser().parseFromString(await answer.text(), "text/html");
  board.replaceChildren(...fresh.body.childNodes);
}

async function keepFresh() {
  if (!document.hidden) {
    document.getElementById("stale").hidden = await refresh().then(() => true, () => false);
  }
  setTimeout(keepFresh, EVERY_MS);
}

setTimeout(keepFresh, EVERY_MS);
