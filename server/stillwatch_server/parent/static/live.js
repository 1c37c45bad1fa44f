// Brings a new prompt onto an open page: in full on the prompts page, and elsewhere as a banner.
// It asks again and again, so each answer passes the login check, and any server process can give it.
// A prompt is to show within 2 s. The banner is on every page, so it asks as seldom as that allows.
const BOARD_PAUSE_MS = 700;
const BANNER_PAUSE_MS = 1500;
const HIDDEN_PAUSE_MS = 14000;
const PATIENCE_MS = 10000;
const DISMISSED = "stillwatch-dismissed";
const title = document.title;

async function ask(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout?.(PATIENCE_MS) });
  if (response.redirected || [401, 404].includes(response.status)) return null; // signed out
  if (!response.ok) throw new Error(`status ${response.status}`);
  return response;
}

async function refreshBoard() {
  const board = document.getElementById("board");
  const { source, version } = board.dataset;
  const response = await ask(`${source}?seen=${encodeURIComponent(version)}`);
  if (!response) location.reload();
  else if (response.status !== 204) replaceBoard(board, await response.text());
  return Boolean(response);
}

function replaceBoard(old, html) {
  const board = new DOMParser().parseFromString(html, "text/html").getElementById("board");
  const isNew = (card) => !old.querySelector(`[data-prompt="${card.dataset.prompt}"]`);
  const cards = [...board.querySelectorAll("[data-prompt]")];
  const focused = old.contains(document.activeElement) && identity(document.activeElement);
  const hasNews = cards.some(isNew);
  old.replaceWith(board);
  [...board.querySelectorAll("a, button")].find((each) => identity(each) === focused)?.focus();
  document.getElementById("live-news").textContent = hasNews ? "There is a new question." : "";
  document.title = hasNews ? `A question · ${title}` : title;
}

function identity(control) {
  return control.href ?? `${control.form?.getAttribute("action")} ${control.value}`;
}

async function refreshBanner() {
  const response = await ask("/prompts/waiting");
  const { text, path } = response ? await response.json() : {};
  const isAnswering = document.getElementById("field-verdict");
  const isWanted = path && !isAnswering && path !== sessionStorage.getItem(DISMISSED);
  const shown = bannerPlace.firstElementChild?.dataset.path;
  if (!isWanted) bannerPlace.replaceChildren();
  else if (path !== shown) bannerPlace.replaceChildren(banner(text, path));
  return Boolean(response);
}

function banner(text, path) {
  const box = element("div", { className: "prompt-banner" });
  const later = element("button", { textContent: "Later", className: "quiet" });
  later.addEventListener("click", () => {
    sessionStorage.setItem(DISMISSED, path);
    box.remove();
  });
  const link = element("a", { textContent: "Answer", href: path, className: "button primary" });
  box.dataset.path = path;
  box.append(element("bdi", { textContent: text }), link, later);
  return box;
}

function element(name, properties) {
  return Object.assign(document.createElement(name), properties);
}

function pause() {
  return new Promise((resolve) => {
    // A page that nobody sees asks seldom, and at once when it comes back.
    const seenMs = hasBoard ? BOARD_PAUSE_MS : BANNER_PAUSE_MS;
    const timer = setTimeout(wake, document.hidden ? HIDDEN_PAUSE_MS : seenMs);
    document.addEventListener("visibilitychange", wake);
    function wake() {
      clearTimeout(timer);
      document.removeEventListener("visibilitychange", wake);
      resolve();
    }
  });
}

const hasBoard = Boolean(document.getElementById("board"));
const bannerPlace = element("div");
if (!hasBoard) {
  bannerPlace.setAttribute("aria-live", "polite");
  document.querySelector("main").prepend(bannerPlace);
  document.head.append(element("link", { rel: "stylesheet", href: "/static/parent/banner.css" }));
}

async function keepUp() {
  const lost = document.getElementById("live-lost") ?? {};
  for (let failures = 0, isSignedIn = true; isSignedIn; await pause()) {
    try {
      isSignedIn = await (hasBoard ? refreshBoard() : refreshBanner());
      failures = 0;
    } catch {
      failures += 1;
    }
    lost.hidden = failures < 3;
  }
}

keepUp();
