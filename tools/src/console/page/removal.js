// Removing the chosen group, after asking.

import { post } from "./api.js";
import { act, byId } from "./dom.js";
import { counted, readable, size, titleOf } from "./format.js";
import { groups } from "./groups.js";

const button = byId("remove-group");
const dialog = byId("confirm");
let chosen = null;
let asked = null;

/** The question is withdrawn if its group is no longer the chosen one. */
export function offerRemoval(group, stats) {
  chosen = group;
  button.disabled = !group || stats.read_only || stats.closed;
  button.title = stats?.read_only ? "The cache is read-only" : "";
  if (dialog.open && (button.disabled || group.group_hex !== asked.group_hex)) {
    dialog.close();
  }
}

/** The list's figures may be old, so this asks for them again. */
async function ask() {
  const [group] = (await post("groups", { group_hex: chosen.group_hex })).entries;
  if (!group) {
    await groups.reload();
    return "It has gone already.";
  }
  if (group.group_hex === chosen?.group_hex) {
    asked = group;
    byId("confirm-title").textContent = `Remove this ${group.kind === "study" ? "study" : "group"}?`;
    byId("confirm-name").textContent = group.modality || group.description ? titleOf(group) : "";
    byId("confirm-size").textContent = `${counted(group.items, "item")}, ${size(group.disk_bytes)} on disk`;
    byId("confirm-group").textContent = readable(group.group_hex);
    dialog.showModal();
  }
  return null;
}

async function remove() {
  const group = asked;
  dialog.close();
  await post("remove-group", { group_hex: group.group_hex });
  await groups.reload();
  return `${titleOf(group)} was removed.`;
}

button.addEventListener("click", () => act(button, ask));
byId("confirm-cancel").addEventListener("click", () => dialog.close());
byId("confirm-remove").addEventListener("click", () => dialog.open && act(byId("confirm-remove"), remove));
