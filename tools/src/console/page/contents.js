// Groups, their items, and the selected item. Ids go to and from the server in hexadecimal.

import { post } from "./api.js";
import { Newest, act, byId, emptyState, errorState, html } from "./dom.js";
import { count, duration, readable, size } from "./format.js";

const pageSize = 50;

/** A list of which the server gives one page at a time, with a filter and one selected entry. */
class PagedList {
  selected = null;
  #design;
  #filter;
  #rows;
  #footer;
  #offset = 0;
  #total = 0;
  #newest = new Newest();

  /** `design` has fetch(page), key(entry), cells(entry), onSelect(entry), `none` and `selectsFirst`. */
  constructor(pane, design) {
    this.#design = design;
    this.#filter = pane.querySelector("input");
    this.#rows = pane.querySelector(".rows");
    this.#footer = pane.querySelector("footer");

    let timer;
    this.#filter.addEventListener("input", () => {
      clearTimeout(timer);
      timer = setTimeout(() => this.load(0), 300);
    });
    this.#rows.addEventListener("keydown", (event) => this.#step(event));
  }

  get isEmpty() {
    return this.#total === 0 && this.#filter.value === "";
  }

  load(offset = this.#offset) {
    const page = { offset, limit: pageSize, contains: this.#filter.value };
    return this.#newest.show(this.#design.fetch(page), (answer) => this.#show(answer),
      (error) => this.showOnly(errorState(error)));
  }

  showOnly(node) {
    this.#newest.cancel();
    this.#rows.replaceChildren(node);
    this.#footer.replaceChildren();
  }

  select(entry) {
    this.selected = entry;
    this.#design.onSelect(entry);
  }

  #show({ total, offset, entries }) {
    const { none, selectsFirst } = this.#design;
    if (offset !== this.#offset) {
      this.#rows.scrollTop = 0;
    }
    this.#offset = offset;
    this.#total = total;
    if (total === 0) {
      this.showOnly(emptyState(this.isEmpty ? none : "Nothing matches the filter."));
      return;
    }
    if (selectsFirst && !this.selected) {
      this.select(entries[0]);
    }

    const end = offset + entries.length;
    this.#rows.replaceChildren(...entries.map((entry) => this.#row(entry)));
    this.#footer.replaceChildren(
      html("span", {}, `${count(offset + 1)}–${count(end)} of ${count(total)}`),
      this.#turner("‹", "Previous page", Math.max(0, offset - pageSize), offset > 0),
      this.#turner("›", "Next page", end, end < total));
  }

  #row(entry) {
    const { key, cells } = this.#design;
    const isSelected = this.selected !== null && key(this.selected) === key(entry);
    const row = html("button", { class: "row", "aria-current": isSelected }, ...cells(entry));
    row.addEventListener("click", () => {
      this.#rows.querySelector("[aria-current=true]")?.setAttribute("aria-current", false);
      row.setAttribute("aria-current", true);
      this.select(entry);
    });
    return row;
  }

  #turner(text, label, offset, isEnabled) {
    const button = html("button", { class: "small", "aria-label": label }, text);
    button.disabled = !isEnabled;
    button.addEventListener("click", () => this.load(offset));
    return button;
  }

  #step(event) {
    const { previousElementSibling, nextElementSibling } = event.target;
    const next = { ArrowUp: previousElementSibling, ArrowDown: nextElementSibling }[event.key];
    if (next?.matches(".row")) {
      event.preventDefault();
      next.focus();
      next.click();
    }
  }
}

const idCell = (hex) => html("span", { class: "id", title: readable(hex) }, readable(hex));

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
    html("span", { class: "size" }, item.state ? size(item.size_bytes) : ""),
    html("span", { class: `state key ${colour}` }, state),
  ];
}

const groups = new PagedList(byId("groups"), {
  fetch: (page) => post("groups", page),
  key: (group) => group.group_hex,
  cells: (group) => [idCell(group.group_hex)],
  onSelect: showGroup,
  none: "The cache is empty.",
  selectsFirst: true,
});

// No item is selected unasked: drawing one reads it, and puts a patient's image on the screen.
const items = new PagedList(byId("items"), {
  fetch: (page) => post("items", { ...page, group_hex: groups.selected?.group_hex ?? "" }),
  key: (item) => `${item.persistence} ${item.item_hex}`,
  cells: itemCells,
  onSelect: showItem,
  none: "This group has no items.",
});

function showGroup(group) {
  offerRemoval();
  items.select(null);
  items.showOnly(emptyState(group ? "Listing…" : "Select a group to see its items."));
  byId("items").querySelector("input").disabled = !group;
  if (group) {
    items.load(0);
  }
}

// The selected item

const newestPicture = new Newest();
let pictureUrl = "";

function factsOf(item) {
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
  return facts.flatMap(([name, text]) => [html("dt", {}, name), html("dd", {}, text)]);
}

function showItem(item) {
  byId("facts").replaceChildren(...(item ? factsOf(item) : []));
  byId("window").hidden = !item?.frame?.grey;

  const place = byId("picture");
  if (!item?.frame) {
    newestPicture.cancel();
    place.replaceChildren(emptyState(item ? "This item has no picture." : "Select a frame to see it here."));
    return;
  }

  const request = post("picture", {
    group_hex: groups.selected.group_hex,
    item_hex: item.item_hex,
    persistence: item.persistence,
    window: item.frame.grey ? JSON.parse(byId("window").value) : null,
  });
  place.firstElementChild?.classList.add("stale");
  newestPicture.show(request, (png) => {
    URL.revokeObjectURL(pictureUrl);
    pictureUrl = URL.createObjectURL(png);
    place.replaceChildren(html("img", { src: pictureUrl, alt: "The selected frame" }));
  }, (error) => place.replaceChildren(errorState(error)));
}

// Removing a group

let groupToRemove;
let isWritable = false;

function offerRemoval() {
  byId("remove-group").disabled = !groups.selected || !isWritable;
}

function askToRemove() {
  groupToRemove = groups.selected.group_hex;
  byId("confirm-group").textContent = readable(groupToRemove);
  byId("confirm").showModal();
}

async function removeGroup() {
  byId("confirm").close();
  await post("remove-group", { group_hex: groupToRemove });
  groups.select(null);
  await groups.load();
  return "The group was removed.";
}

export function refreshContents() {
  return Promise.all([groups.selected && items.load(), groups.load()]);
}

let itemsWhenListed = null;

/** Listing can read the whole disk, so it is done unasked only until there is something to show. */
export function followStats(stats) {
  const known = stats.items + stats.disk_items;
  if (groups.isEmpty && known !== itemsWhenListed) {
    itemsWhenListed = known;
    groups.load();
  }
  isWritable = !stats.read_only && !stats.closed;
  offerRemoval();
  byId("remove-group").title = stats.read_only ? "The cache is read-only" : "";
}

groups.select(null);
byId("refresh").addEventListener("click", refreshContents);
byId("window").addEventListener("change", () => showItem(items.selected));
byId("remove-group").addEventListener("click", askToRemove);
byId("confirm-cancel").addEventListener("click", () => byId("confirm").close());
byId("confirm-remove").addEventListener("click", () => act(byId("remove-group"), removeGroup));
