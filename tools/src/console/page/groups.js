// The list of studies and other groups. Ids go to and from the server in hexadecimal.

import { byId, html, idCell } from "./dom.js";
import { count, size, tidy } from "./format.js";
import { Answer, Rows, bindFilter, makePager, pageSize } from "./list.js";
import { jump, move, place, topOfGroup } from "./place.js";

const pane = byId("groups");
const nothingOfKind = {
  study: "The cache holds no study.",
  other: "The cache holds no other group.",
  own: "The cache has no group of its own.",
};

let defaultKind = "study";
const kind = () => place.kind ?? defaultKind;

/** The newest study comes first, unless the user has chosen a column. */
function order() {
  const isStudy = kind() === "study";
  return place.sort ? [place.sort, place.descending] : [isStudy ? "date" : "group", isStudy];
}

export const groups = new Answer("groups", () => {
  const page = groups.value;
  const oldKind = kind();
  if (page && place.kind === null && place.group === null) {
    defaultKind = page.kinds.study === 0 && page.kinds.other > 0 ? "other" : "study";
  }

  // A group that is no longer in the list is no longer chosen.
  const isLost = page && kind() === oldKind && !chosenGroup();
  move(isLost ? { group: null, ...topOfGroup } : {});
});

/** Only ever a group that is in the list on the screen. */
export const chosenGroup = () => groups.value?.entries.find((entry) => entry.group_hex === place.group) ?? null;

function cells(group) {
  const figures = [
    html("span", { class: "number items" }, count(group.items)),
    html("span", { class: "number disk" }, size(group.disk_bytes)),
  ];
  if (group.kind !== "study") {
    return [idCell(group.group_hex), ...figures];
  }
  return [
    html("span", { class: "modality" }, tidy(group.modality)),
    group.description === "" ? idCell(group.group_hex) : html("span", { class: "name" }, tidy(group.description)),
    html("span", { class: "date" }, tidy(group.date)),
    ...figures,
  ];
}

function whyEmpty() {
  const kinds = groups.value?.kinds;
  if (!kinds) {
    return "";
  }
  if (Object.values(kinds).every((number) => number === 0)) {
    return "The cache is empty.";
  }
  return kinds[kind()] === 0 ? nothingOfKind[kind()] : "Nothing matches the filter.";
}

const rows = new Rows(pane.querySelector(".rows"), {
  key: (group) => group.group_hex,
  cells,
  onChoose: (group, isByKeyboard) => (isByKeyboard ? move : jump)({ kind: kind(), group, ...topOfGroup }),
  whyEmpty,
});
const showPage = makePager(pane.querySelector("footer"), (offset) => move({ offset }));

export function showGroups(isWanted) {
  const [sort, descending] = order();
  const request = { kind: kind(), contains: place.filter, sort, descending, offset: place.offset, limit: pageSize };
  groups.want(isWanted ? request : null);

  pane.dataset.kind = groups.value?.entries[0]?.kind ?? kind();
  for (const button of pane.querySelectorAll("[data-kind]")) {
    const number = groups.value?.kinds[button.dataset.kind];
    button.ariaPressed = button.dataset.kind === kind();
    button.lastElementChild.textContent = number === undefined ? "" : count(number);
  }
  for (const button of pane.querySelectorAll("[data-sort]")) {
    button.ariaPressed = button.dataset.sort === sort;
    button.classList.toggle("descending", descending);
  }
  rows.show(groups, place.group);
  showPage(groups.value);
}

bindFilter(pane.querySelector("input"), "filter", (filter) => move({ filter, offset: 0 }));
for (const button of pane.querySelectorAll("[data-kind]")) {
  button.addEventListener("click", () =>
    jump({ kind: button.dataset.kind, filter: "", sort: null, offset: 0, group: null, ...topOfGroup }));
}
for (const button of pane.querySelectorAll("[data-sort]")) {
  button.addEventListener("click", () => {
    const [sort, descending] = order();
    const column = button.dataset.sort;
    move({ sort: column, descending: column === sort ? !descending : button.matches(".number, .date"), offset: 0 });
  });
}
