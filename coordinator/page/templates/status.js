"use strict";
const periodMs = 1000 * Number(document.body.dataset.refreshS);

async function refresh() {
  let reachable = true;
  try {
    const response = await fetch("?refresh", { signal: AbortSignal.timeout(5 * periodMs) });
    if (!response.ok) throw new Error(response.statusText);
    const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
    document.title = fresh.title;
    // Parts that have not changed stay put, and so does any text selected in them.
    for (const part of fresh.querySelectorAll("[data-live]")) {
      const shown = document.getElementById(part.id);
      if (!shown.isEqualNode(part)) shown.replaceWith(part);
    }
  } catch {
    reachable = false;
  }
  // A coordinator that said it had finished is expected to go quiet.
  const lost = !reachable && !document.querySelector("#state.finished");
  document.getElementById("unreachable").hidden = !lost;
  document.body.classList.toggle("lost", lost);
  if (lost) document.title = "Unreachable · fairtick";
  setTimeout(refresh, periodMs);
}

refresh();
