// The cache's options, and the settings that are kept on the master.

import { get, post } from "./api.js";
import { act, byId, emptyState, errorState, html } from "./dom.js";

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
      const message = await save(input.value.trim());
      await showSettings();
      return message;
    });
  });
  return form;
}

function cacheRow({ name, value, origin, changeable }) {
  const save = async (text) => {
    await post("set", { name, value: text });
    return `${name} was changed.`;
  };
  const shown = value === "" ? quiet("none") : value;
  return [code(name), changeable ? editor(name, value, "such as 512M", save) : shown, quiet(origin)];
}

function masterRow(setting) {
  const { name, expects, stored, in_force: inForce } = setting;
  const save = async (text) => {
    await post("set-on-master", { name, value: text === "" ? null : text });
    return `${name} was ${text === "" ? "removed from" : "stored on"} the master.`;
  };
  const note = inForce === null ? expects : `${expects}; here it is ${inForce}`;
  return [code(name), editor(name, stored ?? "", `default: ${setting.default}`, save), quiet(note)];
}

async function masterTable() {
  const { settings } = await get("master-settings");
  return table(["Name", "Stored value", "Takes"], settings.map(masterRow));
}

export async function showSettings() {
  let answer;
  try {
    answer = await get("settings");
  } catch (error) {
    byId("cache-settings").replaceChildren(errorState(error));
    return;
  }

  const { settings, master } = answer;
  const hasOrigins = settings.some(({ origin }) => origin !== "");
  byId("cache-settings").replaceChildren(
    table(["Name", "Value", hasOrigins ? "From" : ""], settings.map(cacheRow)));
  byId("master-note").hidden = master === null;
  byId("master-address").textContent = master ?? "";
  byId("master-settings").replaceChildren(
    master === null ? emptyState("This console was given no master.") : await masterTable().catch(errorState));
}
