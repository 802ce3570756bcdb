"use strict";
const $ = (selector) => document.querySelector(selector);
const latest = {};
const shown = {};

// refresh drops an answer that a later request has overtaken.
async function refresh(part) {
  const turn = (latest[part] = Symbol());
  try {
    const query = new URLSearchParams({ part, q: $("input").value });
    const response = await fetch(location.origin + location.pathname + "?" + query, { signal: AbortSignal.timeout(10000) });
    const html = await response.text();
    $("#gone").hidden = response.ok;
    if (response.ok && turn === latest[part] && html !== shown[part]) $("#" + part).innerHTML = shown[part] = html;
  } catch {
    $("#gone").hidden = false;
  }
}

// focus shows one service with its neighbours, or all if there is none.
function focus(event) {
  const box = event.target.closest?.("#graph g");
  document.querySelectorAll(".near").forEach((e) => e.classList.remove("near"));
  $("#graph").classList.toggle("focused", !!box);
  if (!box) return;
  box.classList.add("near");
  for (const line of document.querySelectorAll(`[data-from="${box.dataset.i}"], [data-to="${box.dataset.i}"]`)) {
    for (const e of [line, $(`[data-i="${line.dataset.from}"]`), $(`[data-i="${line.dataset.to}"]`)]) e.classList.add("near");
  }
}

addEventListener("pointerover", focus);
addEventListener("focusin", focus);
$("input").addEventListener("input", () => refresh("config"));

(async () => {
  for (let round = 1; ; round++) {
    await new Promise((resolve) => setTimeout(resolve, 2000));
    // Not from under someone who is copying an error or following a line.
    if (document.hidden || !getSelection().isCollapsed || $("#graph.focused")) continue;
    await refresh("live");
    if (round % 5 === 0) await refresh("config");
  }
})();
