// Where the user is. It is kept in the tab's history, so that Reload and Back return to it, and not in the
// address, where a study's UID would show on a shared screen and stay in the browser's list of visits.

/** The place inside a group that has just been chosen. */
export const topOfGroup = { part: "series", stack: 0, slice: 0, itemFilter: "", itemOffset: 0, item: null };

const start = {
  view: "overview",
  kind: null, // Until the user chooses: the studies, or the other groups if there are none.
  filter: "",
  sort: null,
  descending: false,
  offset: 0,
  group: null,
  window: "null",
  ...topOfGroup,
};

export const place = { ...start, ...history.state };
const listeners = [];
let saveTimer = null;

export const onMove = (listener) => listeners.push(listener);

function cancelSave() {
  clearTimeout(saveTimer);
  saveTimer = null;
}

function save() {
  cancelSave();
  history.replaceState(place, "");
}

function arrive(changes) {
  Object.assign(place, changes);
  listeners.forEach((listener) => listener());
}

/** A small move, which Back does not undo. Browsers limit how often the history may change. */
export function move(changes) {
  saveTimer ??= setTimeout(save, 350);
  arrive(changes);
}

/** A move that Back undoes. */
export function jump(changes) {
  save();
  history.pushState({ ...place, ...changes }, "");
  arrive(changes);
}

addEventListener("beforeunload", save);
addEventListener("popstate", () => {
  cancelSave();
  arrive({ ...start, ...history.state });
});
