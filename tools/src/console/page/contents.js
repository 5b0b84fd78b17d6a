// The Contents view: the chosen group, with its series or its items, and what of that the viewer shows.

import { byId, html, idCell } from "./dom.js";
import { count, counted, duration, readable, size, tidy, titleOf } from "./format.js";
import { chosenGroup, groups, showGroups } from "./groups.js";
import { Answer, Rows, bindFilter, makePager, pageSize } from "./list.js";
import { move, onMove, place } from "./place.js";
import { offerRemoval } from "./removal.js";
import { showInViewer } from "./viewer.js";

const series = new Answer("series", showContents);
const items = new Answer("items", showContents);

/** The latest figures, or null while the server cannot be asked. */
let stats = null;

// Series

function seriesCells(stack) {
  const cached = stack.slices.length;
  const slices = cached === stack.known_slices
    ? counted(cached, "slice")
    : `${count(cached)} of ${counted(stack.known_slices, "slice")}`;
  const name = tidy(stack.description) || "No description";
  return [
    html("span", {}, stack.series_number === null ? "" : `Series ${stack.series_number}`),
    html("span", { class: "name" }, stack.part === 0 ? name : `${name} (stack ${stack.part})`),
    html("span", { class: "type" }, `${tidy(stack.modality)} ${stack.frame.columns} × ${stack.frame.rows}`),
    html("span", { class: "slices" }, slices),
  ];
}

function sliceFacts(slice) {
  return [
    ["Instance", slice.instance_number],
    ["Frame", slice.frame_number],
    ["Position", slice.position_mm === null ? null : `${slice.position_mm.toFixed(1)} mm`],
  ].filter(([, value]) => value !== null);
}

const seriesRows = new Rows(byId("series").querySelector(".rows"), {
  key: (stack, index) => index,
  cells: seriesCells,
  onChoose: (stack) => move({ stack: Number(stack), slice: 0 }),
  whyEmpty: () => "The cache holds none of this study's frames.",
});

// Items

/** The word and the colour for each state of an item. */
const states = {
  cached: ["memory only", "blue"],
  stored: ["in memory", "blue"],
  queued: ["queued", "amber"],
  writing: ["writing", "amber"],
  on_disk: ["on disk", "teal"],
};

function itemCells(item) {
  const [state, colour] = states[item.state] ?? [item.state ?? "gone", "slate"];
  return [
    idCell(item.item_hex),
    html("span", { class: "type" }, item.type ?? ""),
    html("span", { class: "number disk" }, item.state ? size(item.size_bytes) : ""),
    html("span", { class: `state key ${colour}` }, state),
  ];
}

function itemFacts(item) {
  const facts = [["Id", readable(item.item_hex)]];
  if (item.state) {
    const shape = item.frame ? `${item.frame.columns} × ${item.frame.rows} ` : "";
    const expiry = item.expires_in_ms === null ? "" : `, expires in ${duration(item.expires_in_ms / 1000)}`;
    facts.push(["Type", `${shape}${item.type}, ${size(item.size_bytes)}`]);
    facts.push(["Kept", `${item.persistence}, ${item.priority} priority${expiry}`]);
    if (item.metadata_hex !== "" && !item.frame) {
      facts.push(["Metadata", readable(item.metadata_hex)]);
    }
  }
  return facts;
}

// Items whose names are masked look alike, so only their places tell them apart.
const itemKey = (item, index) => `${item.persistence} ${item.masked ? index : item.item_hex}`;

const itemRows = new Rows(byId("items").querySelector(".rows"), {
  key: itemKey,
  cells: itemCells,
  onChoose: (item) => move({ item }),
  whyEmpty: () => (place.itemFilter.trim() === "" ? "This group has no items." : "Nothing matches the filter."),
});
const showItemPage = makePager(byId("items").querySelector("footer"), (itemOffset) => move({ itemOffset }));

// The whole view

function showHeading(group, part) {
  byId("chosen").hidden = !group;
  byId("chosen-title").textContent = group ? titleOf(group) : "";
  byId("chosen-uid").textContent = group?.modality || group?.description ? readable(group.group_hex) : "";
  byId("parts").hidden = group?.kind !== "study";
  for (const name of ["series", "items"]) {
    byId(name).hidden = name !== part;
    byId(`show-${name}`).ariaPressed = name === part;
  }
  byId("partial").hidden = series.value?.whole ?? true;
}

/** No group is chosen unasked: drawing a frame reads it, and puts a patient's image on the screen. */
function showContents() {
  showGroups(stats !== null && place.view === "contents");

  const group = chosenGroup();
  const part = group?.kind === "study" ? place.part : "items";
  const inGroup = (name, more) => (group && part === name ? { group_hex: group.group_hex, ...more } : null);
  series.want(inGroup("series"));
  items.want(inGroup("items", { contains: place.itemFilter, offset: place.itemOffset, limit: pageSize }));

  const stackIndex = series.value?.entries[place.stack] ? place.stack : 0;
  showHeading(group, part);
  seriesRows.show(series, `${stackIndex}`);
  itemRows.show(items, place.item);
  showItemPage(items.value);
  offerRemoval(group, stats);

  const stack = series.value?.entries[stackIndex];
  const item = items.value?.entries.find((entry, index) => itemKey(entry, index) === place.item);
  if (stack) {
    showInViewer({ group, shape: stack.frame, slices: stack.slices, factsOf: sliceFacts });
  } else if (item) {
    showInViewer({ group, shape: item.frame, slices: [item], factsOf: itemFacts });
  } else {
    showInViewer(null);
  }
}

export function refreshContents() {
  return Promise.all([groups.reload(), series.reload(), items.reload()]);
}

let listed = { figures: "", time: 0 };

/** Lists again when the contents have changed. That reads the disk, so it gets a small share of the time. */
export function followStats(newStats) {
  stats = newStats;
  showContents();
  if (!stats || stats.closed) {
    return;
  }

  const answers = [groups, series, items];
  const hasDisk = stats.directory !== "";
  const figures = hasDisk ? `${stats.disk_items} ${stats.disk_bytes} ${stats.items > 0}` : `${stats.items}`;
  const time = performance.now() / 1000;
  const rest = 20 * answers.reduce((sum, answer) => sum + answer.seconds, 0);
  if (figures !== listed.figures && time - listed.time > rest && !answers.some((answer) => answer.isLoading)) {
    listed = { figures, time };
    refreshContents();
  }
}

onMove(showContents);
bindFilter(byId("items").querySelector("input"), "itemFilter", (itemFilter) => move({ itemFilter, itemOffset: 0 }));
byId("refresh").addEventListener("click", refreshContents);
byId("show-series").addEventListener("click", () => move({ part: "series" }));
byId("show-items").addEventListener("click", () => move({ part: "items" }));
