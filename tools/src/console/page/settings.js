// The cache's options, and the settings that are kept on the master.

import { get, post } from "./api.js";
import { act, byId, emptyState, errorState, html } from "./dom.js";
import { settingText } from "./format.js";

function table(headings, rows) {
  const row = (tag, cells) => html("tr", {}, ...cells.map((cell) => html(tag, {}, cell)));
  return html("table", {},
    html("thead", {}, row("th", headings)),
    html("tbody", {}, ...rows.map((cells) => row("td", cells))));
}

const code = (text) => html("code", {}, text);
const quiet = (text) => html("span", { class: "quiet" }, text);

/** `save(text)` returns what to tell the user. */
function editor(name, value, placeholder, save) {
  const input = html("input", { name, value, placeholder, "aria-label": name, autocomplete: "off" });
  const button = html("button", { class: "small" }, "Save");
  const form = html("form", { class: "editor" }, input, button);
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    act(button, async () => {
      const text = input.value;
      const message = await save(text.trim());
      input.defaultValue = text;
      await showSettings();
      return message;
    });
  });
  return form;
}

/** Replaces a table, and keeps the focus and whatever has been typed but not saved. */
function replaceTable(id, node) {
  const old = [...byId(id).querySelectorAll("input")];
  const focused = old.find((input) => input.form.contains(document.activeElement));
  byId(id).replaceChildren(node);

  for (const input of node.querySelectorAll("input")) {
    const before = old.find(({ name }) => name === input.name);
    if (before && before.value !== before.defaultValue) {
      input.value = before.value;
    }
    if (before && before === focused) {
      input.focus();
    }
  }
}

function cacheRow({ name, value: exact, origin, changeable }) {
  const value = settingText(exact);
  const save = async (text) => {
    await post("set", { name, value: text });
    return `${name} was changed.`;
  };
  const shown = value === "" ? quiet("none") : html("span", { title: exact }, value);
  return [code(name), changeable ? editor(name, value, "such as 512M", save) : shown, quiet(origin)];
}

function masterRow(setting) {
  const { name, expects, stored, in_force: inForce } = setting;
  const save = async (text) => {
    await post("set-on-master", { name, value: text === "" ? null : text });
    return `${name} was ${text === "" ? "removed from" : "stored on"} the master.`;
  };
  const note = inForce === null ? expects : `${expects}; here it is ${settingText(inForce)}`;
  const placeholder = `default: ${settingText(setting.default)}`;
  return [code(name), editor(name, settingText(stored ?? ""), placeholder, save), quiet(note)];
}

/** If the server fails, a table that is already there stays, since it may hold edits. */
async function showTable(id, makeTable) {
  try {
    replaceTable(id, await makeTable());
  } catch (error) {
    if (!byId(id).querySelector("table")) {
      byId(id).replaceChildren(errorState(error));
    }
  }
}

export async function showSettings() {
  let master;
  await showTable("cache-settings", async () => {
    const answer = await get("settings");
    const hasOrigins = answer.settings.some(({ origin }) => origin !== "");
    master = answer.master;
    return table(["Name", "Value", hasOrigins ? "From" : ""], answer.settings.map(cacheRow));
  });
  if (master === undefined) {
    return;
  }

  byId("master-note").hidden = master === null;
  byId("master-address").textContent = master ?? "";
  await showTable("master-settings", async () => (master === null
    ? emptyState("This console was given no master.")
    : table(["Name", "Stored value", "Takes"], (await get("master-settings")).settings.map(masterRow))));
}

export function clearSettings() {
  for (const id of ["cache-settings", "master-settings", "master-address"]) {
    byId(id).replaceChildren();
  }
}
