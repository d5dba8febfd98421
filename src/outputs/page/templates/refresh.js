// @ts-check
// Swaps in a fresh page, keeping what the reader has opened or closed.

/** @type {Map<string, boolean>} */
const chosen = new Map();

document.addEventListener("click", (event) => {
  const section = event.target instanceof Element ? event.target.closest("summary")?.parentElement : null;
  if (section instanceof HTMLDetailsElement) chosen.set(section.id, !section.open);
});

/** @returns {Promise<void>} */
async function refresh() {
  // Built anew, since fetch refuses an address that holds a password.
  const reply = await fetch(location.origin + location.pathname + location.search, { signal: AbortSignal.timeout(20000) });
  const page = new DOMParser().parseFromString(await reply.text(), "text/html");
  const fresh = page.querySelector("main");
  if (!reply.ok || !fresh) throw new Error(`status ${reply.status}`);
  const isBusy = document.activeElement instanceof HTMLInputElement || getSelection()?.toString();
  document.title = page.title;
  if (isBusy) {
    document.querySelector("h1")?.replaceWith(fresh.querySelector("h1") ?? "");
    return;
  }
  for (const section of fresh.querySelectorAll("details")) section.open = chosen.get(section.id) ?? section.open;
  document.querySelector("main")?.replaceWith(fresh);
}

/** @returns {void} */
function schedule() {
  const seconds = Number(document.querySelector("main")?.dataset.refresh);
  setTimeout(async () => {
    const isAnswering = await refresh().then(() => true, () => false);
    document.getElementById("offline")?.toggleAttribute("hidden", isAnswering);
    schedule();
  }, seconds * 1000);
}

schedule();
