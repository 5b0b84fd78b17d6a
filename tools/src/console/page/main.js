// The top bar, and the loop that asks for the figures each second.

import { findToken, get, hasToken, post, setToken } from "./api.js";
import { followStats, refreshContents } from "./contents.js";
import { act, byId } from "./dom.js";
import { sentence, size } from "./format.js";
import { clearCharts, showStats } from "./overview.js";
import { jump, onMove, place } from "./place.js";
import { clearSettings, showSettings } from "./settings.js";
import { showCache, showStatus, whileWaiting } from "./status.js";

const views = ["overview", "contents", "settings"];

/** Which console the page is showing, or null. */
let started = null;
let shownView = null;

function showView() {
  for (const view of views) {
    byId(view).hidden = view !== place.view;
    byId(`show-${view}`).ariaPressed = view === place.view;
  }
  if (started !== null && shownView !== place.view) {
    shownView = place.view;
    if (shownView === "settings") {
      showSettings();
    }
  }
}

/** Whatever answers next at this address may have another cache. */
function forgetCache() {
  started = shownView = null;
  byId("views").hidden = true;
  byId("place").textContent = "";
  followStats(null);
  clearSettings();
}

function showFailure(error) {
  forgetCache();
  byId("unlock").hidden = error.code !== "unauthorized";
  if (error.code === "unauthorized") {
    byId("wrong-token").hidden = !hasToken();
    showStatus("Locked", "slate");
  } else {
    showStatus("Disconnected", "rose", { banner: sentence(error.message) });
  }
}

let chartsOf = null;

async function update() {
  const banner = "The console's program is suspended or very busy. What is shown may be out of date.";
  let stats;
  try {
    stats = await whileWaiting(get("stats"), () => showStatus("Not answering", "rose", { banner }));
  } catch (error) {
    showFailure(error);
    return;
  }

  if (stats.started !== chartsOf) {
    forgetCache();
    clearCharts();
  }
  started = chartsOf = stats.started;
  byId("unlock").hidden = true;
  byId("views").hidden = false;
  showView();
  showCache(stats);
  showStats(stats);
  followStats(stats);
}

async function poll() {
  try {
    await update();
  } finally {
    setTimeout(poll, 1000);
  }
}

function offerAction(name, describe) {
  byId(name).addEventListener("click", () => act(byId(name), async () => {
    const answer = await post(name);
    refreshContents();
    return describe(answer);
  }));
}

offerAction("trim", ({ freed_bytes: freed }) => `Trimmed: ${size(freed)} given back.`);
offerAction("flush", ({ durable }) =>
  (durable ? "Flushed: every earlier change is durable." : "This console writes nothing to disk."));
for (const view of views) {
  byId(`show-${view}`).addEventListener("click", () => view !== place.view && jump({ view }));
}
byId("unlock").addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(byId("token").value);
  byId("token").value = "";
  byId("wrong-token").hidden = true;
  update();
});
addEventListener("hashchange", () => {
  findToken();
  update();
});
onMove(showView);

findToken();
showView();
poll();
