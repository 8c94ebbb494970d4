// Keeps a page current, and writes times as the visitor reads them. Every link and form works without it.
// It uses nothing that needs HTTPS, and it never parses a user's JSON, whose digits it would round.

const root = document.documentElement;
const byId = (id) => document.getElementById(id);
const all = (selector, within = document) => [...within.querySelectorAll(selector)];

// The theme is set before the first paint. A browser may refuse storage.
function storedTheme(theme) {
  try {
    if (theme) localStorage.setItem("forrst-theme", theme);
    return localStorage.getItem("forrst-theme");
  } catch {
    return theme;
  }
}
root.dataset.theme = storedTheme() ?? "";

function switchTheme() {
  const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  root.dataset.theme = storedTheme((root.dataset.theme || system) === "dark" ? "light" : "dark");
}

// Times

const UNITS = [
  [86400, "d"],
  [3600, "h"],
  [60, "min"],
  [1, "s"],
];
const TIME_OF_DAY = { timeStyle: "medium", hourCycle: "h23" };
const CLOCK = new Intl.DateTimeFormat(undefined, TIME_OF_DAY);
const DATE = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", ...TIME_OF_DAY });

function distance(time) {
  const seconds = (time - Date.now()) / 1000;
  const [size, unit] = UNITS.find(([size]) => Math.abs(seconds) >= 2 * size) ?? [];
  if (!size) return "just now";
  const amount = `${Math.round(Math.abs(seconds) / size)} ${unit}`;
  return seconds < 0 ? `${amount} ago` : `in ${amount}`;
}

function writeTimes(within, selector = "time") {
  for (const element of all(selector, within)) {
    const time = new Date(element.dateTime);
    if (Number.isNaN(time.getTime())) continue;
    const write = { ago: distance, clock: CLOCK.format, date: DATE.format }[element.className];
    const text = write(time);
    if (element.textContent !== text) element.textContent = text;
    element.title = `${DATE.format(time)} (${element.dateTime})`;
  }
}

// Updates. The new page is laid over the old one, so that focus, selections and scroll positions stay.

const ticked = () => all("[data-holds] input:checked");

// Rows neither come nor go under somebody who is choosing among them.
const isHeld = (list) =>
  list.hasAttribute("data-holds") && list.querySelector(":checked, :focus-visible");

function update(old, fresh) {
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
    return;
  }
  if (old.hasAttribute("data-keep")) return;
  for (const name of new Set([...old.getAttributeNames(), ...fresh.getAttributeNames()])) {
    const value = fresh.getAttribute(name);
    if (name === "open" || old.getAttribute(name) === value) continue;
    if (value === null) old.removeAttribute(name);
    else old.setAttribute(name, value);
  }
  updateChildren(old, fresh);
}

function updateChildren(old, fresh) {
  // A form's `id` would be its field of that name.
  const keyOf = (node) => node.getAttribute?.("id");
  const named = new Map([...old.children].filter(keyOf).map((it) => [keyOf(it), it]));
  const unnamed = [...old.childNodes].filter((it) => !keyOf(it));
  const pairs = [...fresh.childNodes].map((node) => {
    const place = keyOf(node) ? -1 : unnamed.findIndex((it) => it.nodeName === node.nodeName);
    const match = place < 0 ? named.get(keyOf(node)) : unnamed.splice(place, 1)[0];
    return [match?.nodeName === node.nodeName ? match : null, node];
  });
  for (const [match, node] of pairs) if (match) update(match, node);
  // A list that has become empty would take the ticked rows with it.
  if (isHeld(old) || (old.id === "list" && ticked().length > 0)) return;
  const kept = new Set(pairs.map(([match]) => match));
  for (const node of [...old.childNodes]) if (!kept.has(node)) node.remove();
  let next = old.firstChild;
  for (const [match, node] of pairs) {
    if (match && match === next) next = next.nextSibling;
    else old.insertBefore(match ?? node, next);
  }
}

let latest = null;

function show(html) {
  latest = html;
  const template = document.createElement("template");
  template.innerHTML = html;
  writeTimes(template.content);
  const isAtEnd = (it) => it.scrollHeight - it.scrollTop - it.clientHeight < 8;
  const scrolledBack = all("[data-follows]").filter((it) => !isAtEnd(it));
  updateChildren(byId("content"), template.content);
  for (const log of all("[data-follows]")) {
    if (!scrolledBack.includes(log)) log.scrollTop = log.scrollHeight;
  }
  countTicks();
}

function countTicks() {
  const [count, label, box] = [ticked().length, byId("ticked-count"), byId("tick-all")];
  if (!label || !box) return;
  const text = count ? `${count} ticked, and the list holds still:` : "Ticked rows:";
  if (label.textContent !== text) label.textContent = text;
  for (const button of all("#ticked button")) button.disabled = count === 0;
  box.checked = count > 0 && count === all("[data-holds] input").length;
  box.indeterminate = count > 0 && !box.checked;
}

// The stream. A hidden tab gives its connection up, since a browser has only six for a host.

const STATES = {
  live: "Live",
  paused: "Paused",
  lost: "Reconnecting",
  stale: "Store not answering",
};
const SILENCE_MS = 30000;
let [stream, timer, isPaused] = [null, 0, false];

function tell(state) {
  byId("live").dataset.state = state;
  const label = byId("live").firstElementChild;
  if (label.textContent !== STATES[state]) label.textContent = STATES[state];
}

function connectAfter(delay) {
  stream?.close();
  clearTimeout(timer);
  if (!isPaused && !document.hidden) timer = setTimeout(connect, delay);
}

function connect() {
  stream = new EventSource(location.href);
  const lose = () => {
    tell("lost");
    connectAfter(2000);
  };
  // A connection can die without a sign, so the server says something every few seconds.
  const hear = (state) => {
    tell(state);
    clearTimeout(timer);
    timer = setTimeout(lose, SILENCE_MS);
  };
  timer = setTimeout(lose, SILENCE_MS);
  stream.addEventListener("message", (event) => {
    show(JSON.parse(event.data));
    hear("live");
  });
  stream.addEventListener("same", () => hear("live"));
  stream.addEventListener("stale", () => hear("stale"));
  stream.addEventListener("rest", () => connectAfter(2000));
  stream.addEventListener("leave", () => {
    stream.close();
    location.reload();
  });
  stream.addEventListener("error", lose);
}

function follow() {
  byId("live").hidden = false;
  byId("live").addEventListener("click", () => {
    isPaused = !isPaused;
    tell(isPaused ? "paused" : "live");
    connectAfter(0);
  });
  document.addEventListener("visibilitychange", () => connectAfter(0));
  addEventListener("pagehide", () => stream?.close());
  addEventListener("pageshow", () => connectAfter(0));
}

// Small helps

async function copy(button) {
  const source = byId(button.dataset.copy);
  getSelection().selectAllChildren(source);
  // Over plain HTTP there is only the older way. If both fail, the text stays selected.
  const written = navigator.clipboard?.writeText(source.textContent).then(() => true);
  if ((await written?.catch(() => false)) || document.execCommand("copy")) {
    button.textContent = "Copied";
  }
}

document.addEventListener("click", ({ target }) => {
  if (target.id === "theme") switchTheme();
  else if (target.dataset?.copy) copy(target);
});

document.addEventListener("change", ({ target }) => {
  if (target.id === "tick-all") {
    for (const box of all("[data-holds] input")) box.checked = target.checked;
  }
  if (latest && target.closest("#list") && ticked().length === 0) show(latest);
  countTicks();
});

// What was held back is shown once the visitor has left the list, and their click has landed.
document.addEventListener("focusout", ({ target }) => {
  if (target.closest("#list")) setTimeout(() => latest && show(latest), 300);
});

// The address of a search has only the filters that are set.
document.addEventListener("formdata", ({ target, formData }) => {
  if (!target.hasAttribute("data-tidy")) return;
  const entries = [...formData];
  for (const [name] of entries) formData.delete(name);
  for (const [name, value] of entries) if (value !== "") formData.append(name, value);
});

document.addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.ctrlKey || event.metaKey || !byId("find")) return;
  if (event.target.closest("input:not([type=checkbox]), textarea, select")) return;
  event.preventDefault();
  byId("find").focus();
});

document.addEventListener("DOMContentLoaded", () => {
  // A reload should not tell of the last action again.
  const address = new URL(location.href);
  if (address.searchParams.has("done")) {
    address.searchParams.delete("done");
    history.replaceState(null, "", address);
  }
  for (const link of all("[data-spelled]")) link.textContent = link.href;
  for (const log of all("[data-follows]")) log.scrollTop = log.scrollHeight;
  byId("theme").hidden = false;
  writeTimes(document);
  setInterval(() => document.hidden || isPaused || writeTimes(document, "time.ago"), 1000);
  countTicks();
  if (byId("content").hasAttribute("data-live")) follow();
});
