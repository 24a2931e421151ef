// Fetches the page again every few seconds, and swaps the parts of it that are marked data-live.
"use strict";

const PAUSE_MS = 5000;
const FOCUSABLE = "a, button, select, summary";

/**
 * Whether a swap would take away something that the reader is choosing or copying.
 * @param {Element} part
 */
function isInUse(part) {
  const selection = getSelection();
  return (
    part.querySelector("select:focus") !== null ||
    (selection !== null && !selection.isCollapsed && part.contains(selection.anchorNode))
  );
}

/**
 * What tells a control from the others, from one copy of the page to the next.
 * @param {Element} control
 */
function identity(control) {
  return [control.tagName, control.getAttribute("href"), control.getAttribute("value")].join();
}

/**
 * @param {Element} part
 * @param {Element} fresh
 */
function swap(part, fresh) {
  for (const details of part.querySelectorAll("details")) {
    fresh.querySelector(`#${details.id}`)?.toggleAttribute("open", details.open);
  }
  const [choice, freshChoice] = [part, fresh].map((it) => it.querySelector("select"));
  if (choice && freshChoice) freshChoice.value = choice.value;
  const active = document.activeElement;
  const focused = active && part.contains(active) && identity(active);
  part.replaceWith(fresh);
  const control = [...fresh.querySelectorAll(FOCUSABLE)].find((it) => identity(it) === focused);
  if (control instanceof HTMLElement) control.focus({ preventScroll: true });
}

async function refresh() {
  // Unlike `location.href`, this has no login in it, which `fetch` would refuse.
  const address = location.origin + location.pathname + location.search;
  const response = await fetch(address, { signal: AbortSignal.timeout(2 * PAUSE_MS) });
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  if (!page.getElementById("top")) throw new Error(response.statusText);
  document.title = page.title;
  for (const part of document.querySelectorAll("[data-live]")) {
    const fresh = page.getElementById(part.id);
    if (!fresh) part.replaceChildren();
    else if (!isInUse(part)) swap(part, fresh);
  }
}

/** @param {HTMLElement} freshness Where to say that the daemon does not answer. */
async function keepFresh(freshness) {
  let updated = new Date();
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, PAUSE_MS));
    if (document.hidden) continue;
    const isFresh = await refresh().then(() => true, () => false);
    if (isFresh) updated = new Date();
    const warning = isFresh ? "" : `No answer. This is from ${updated.toLocaleTimeString()}.`;
    // A screen reader reads out every change.
    if (freshness.textContent !== warning) freshness.textContent = warning;
    freshness.classList.toggle("stale", !isFresh);
  }
}

const freshness = document.getElementById("freshness");
if (freshness) void keepFresh(freshness);
