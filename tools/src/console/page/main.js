// The top bar, and the loop that asks for the figures each second.

import { findToken, get, post, setToken } from "./api.js";
import { followStats, refreshContents } from "./contents.js";
import { act, byId } from "./dom.js";
import { sentence, size } from "./format.js";
import { showStats } from "./overview.js";
import { showSettings } from "./settings.js";

function showStatus(word, colour, { banner = "", canAct = false } = {}) {
  if (byId("status").textContent !== word) {
    byId("status").textContent = word;
    byId("status").className = `status key ${colour}`;
    byId("banner").textContent = banner;
    byId("banner").hidden = banner === "";
  }
  byId("trim").disabled = byId("flush").disabled = !canAct;
}

function showCache(stats) {
  if (stats.closed) {
    showStatus("Closed", "rose", { banner: "The cache is closed. These are its last figures." });
  } else if (stats.master_online === 0) {
    showStatus("Master away", "amber", { canAct: true });
  } else {
    showStatus(stats.read_only ? "Read-only" : "Live", stats.read_only ? "amber" : "teal", { canAct: true });
  }

  const parts = stats.directory === "" ? ["memory only"] : [stats.directory, `${stats.io} I/O`];
  const place = [...parts, `${stats.memory_source} allocator`].join(" · ");
  if (byId("place").textContent !== place) {
    byId("place").textContent = place;
    byId("place").title = stats.io_reason;
  }
}

function setLocked(isLocked) {
  byId("unlock").hidden = !isLocked;
  byId("views").hidden = isLocked;
}

async function update() {
  let stats;
  try {
    stats = await get("stats");
  } catch (error) {
    if (error.code === "unauthorized") {
      setLocked(true);
      showStatus("Locked", "slate");
    } else {
      showStatus("Disconnected", "rose", { banner: sentence(error.message) });
    }
    return;
  }

  setLocked(false);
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

function showView(chosen) {
  for (const view of ["overview", "settings"]) {
    byId(view).hidden = view !== chosen;
    byId(`show-${view}`).setAttribute("aria-pressed", view === chosen);
  }
  if (chosen === "settings") {
    showSettings();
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
offerAction("flush", () => "Flushed: every earlier change is durable.");
byId("show-overview").addEventListener("click", () => showView("overview"));
byId("show-settings").addEventListener("click", () => showView("settings"));
byId("unlock").addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(byId("token").value);
  act(event.submitter, async () => {
    await get("stats");
    await update();
    return "The token was accepted.";
  });
  byId("token").value = "";
});
addEventListener("hashchange", () => {
  findToken();
  update();
});

findToken();
poll();
