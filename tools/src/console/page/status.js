// The word in the top bar that says whether what the page shows can be trusted.

import { get } from "./api.js";
import { byId } from "./dom.js";

/** A suspended program keeps its connections open, so only the time that has passed shows it. */
export async function whileWaiting(request, onLate) {
  const timer = setTimeout(onLate, 3000);
  try {
    return await request;
  } finally {
    clearTimeout(timer);
  }
}

export function showStatus(word, colour, { banner = "", isCurrent = false } = {}) {
  if (byId("status").textContent !== word) {
    byId("status").textContent = word;
    byId("status").className = `status key ${colour}`;
    byId("banner").textContent = banner;
    byId("banner").hidden = banner === "";
  }
  byId("views").classList.toggle("outdated", !isCurrent);
  if (!isCurrent) {
    byId("trim").disabled = byId("flush").disabled = true;
  }
}

let isMasterAway = false;
let isAskingMaster = false;

/** A MasterLocal knows whether its master is there. Without one, the master has to be asked. */
async function askMaster() {
  if (isAskingMaster) {
    return;
  }
  isAskingMaster = true;
  try {
    await whileWaiting(get("master-settings"), () => (isMasterAway = true));
    isMasterAway = false;
  } catch {
    isMasterAway = true;
  }
  isAskingMaster = false;
}

function whyNoFlush(stats) {
  if (stats.directory === "") {
    return "This cache has no disk, so nothing can be made durable";
  }
  return stats.read_only ? "This console is read-only, so it has nothing to flush" : null;
}

export function showCache(stats) {
  const mustAsk = stats.has_master && !("master_online" in stats);
  if (mustAsk) {
    askMaster();
  }

  if (stats.closed) {
    showStatus("Closed", "rose", { banner: "The cache is closed. These are its last figures." });
  } else if (mustAsk ? isMasterAway : stats.master_online === 0) {
    showStatus("Master away", "amber", { banner: "The Redis master cannot be reached.", isCurrent: true });
  } else {
    showStatus(stats.read_only ? "Read-only" : "Live", stats.read_only ? "amber" : "teal", { isCurrent: true });
  }
  byId("trim").disabled = stats.closed;
  byId("flush").disabled = stats.closed || whyNoFlush(stats) !== null;
  byId("flush").title = whyNoFlush(stats) ?? "Make every change durable";

  const parts = stats.directory === "" ? ["memory only"] : [stats.directory, `${stats.io} I/O`];
  const place = [...parts, `${stats.memory_source} allocator`].join(" · ");
  if (byId("place").textContent !== place) {
    byId("place").textContent = place;
    byId("place").title = stats.io_reason;
  }
}
