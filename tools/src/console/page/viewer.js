// One slice of a series, or one item, with the wheel, a slider and the arrow keys to go through the rest.

import { post } from "./api.js";
import { byId, emptyState, errorState, html } from "./dom.js";
import { count } from "./format.js";
import { move, place } from "./place.js";

const picture = byId("picture");
const slider = byId("slider");
const wheelStep = 40; // In pixels. A notch of a wheel is more, and a touchpad sends many smaller moves.

let source = null;
let shownKey;
let isDrawing = false;
let pictureUrl = "";

const sliceIndex = () => Math.min(place.slice, source.slices.length - 1);

/** The arguments for the picture that should be on the screen, if any. */
function wanted() {
  if (!source?.shape) {
    return null;
  }
  const { item_hex, persistence } = source.slices[sliceIndex()];
  const window = source.shape.grey ? JSON.parse(place.window) : null;
  return { group_hex: source.group.group_hex, item_hex, persistence, window };
}

/** The caption and the facts change with the picture, so that they always describe it. */
function present(node, url = "", shown = null, index = 0) {
  URL.revokeObjectURL(pictureUrl);
  pictureUrl = url;
  picture.replaceChildren(node);

  const facts = shown?.factsOf(shown.slices[index]) ?? [];
  byId("facts").replaceChildren(
    ...facts.map(([name, text]) => html("div", {}, html("dt", {}, name), html("dd", {}, text))));
  byId("caption").textContent =
    shown?.slices.length > 1 ? `Slice ${count(index + 1)} of ${count(shown.slices.length)}` : "";
}

async function fetchPicture(request) {
  let url = "";
  try {
    url = URL.createObjectURL(await post("picture", request));
    const image = html("img", { src: url, alt: "The chosen frame" });
    await image.decode();
    return [image, url];
  } catch (error) {
    return [errorState(error), url];
  }
}

const isSameStack = (a, b) => a?.group.group_hex === b?.group.group_hex &&
  a?.slices[0].item_hex === b?.slices[0].item_hex;

/** One picture is asked for at a time, so a quick scroll skips slices and never builds up a queue. */
async function draw() {
  const request = wanted();
  const key = JSON.stringify([request, source?.slices.length]);
  if (isDrawing || !request || key === shownKey) {
    return;
  }

  isDrawing = true;
  const [shown, index] = [source, sliceIndex()];
  const [node, url] = await fetchPicture(request);
  isDrawing = false;
  if (isSameStack(shown, source)) {
    shownKey = key;
    present(node, url, shown, index);
  } else {
    URL.revokeObjectURL(url);
  }
  draw();
}

/** `next` is null, or has the `group`, its `slices`, their `shape` if they are frames, and factsOf(slice). */
export function showInViewer(next) {
  if (!isSameStack(source, next) || !picture.firstChild) {
    shownKey = null;
    if (next?.shape) {
      present(emptyState(""));
    } else {
      present(emptyState(next ? "This item has no picture." : "Choose a study to look through it."), "", next);
    }
  }

  source = next;
  byId("window").hidden = !source?.shape?.grey;
  byId("window").value = place.window;
  slider.hidden = !(source?.slices.length > 1);
  if (!slider.hidden) {
    slider.max = source.slices.length;
    slider.value = sliceIndex() + 1;
  }
  draw();
}

function step(by) {
  move({ slice: Math.max(0, Math.min(sliceIndex() + by, source.slices.length - 1)) });
}

let wheelDistance = 0;
picture.addEventListener("wheel", (event) => {
  if (slider.hidden || event.ctrlKey) {
    return;
  }
  event.preventDefault();
  wheelDistance += event.deltaY * (event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : wheelStep);
  if (Math.abs(wheelDistance) >= wheelStep) {
    step(Math.sign(wheelDistance));
    wheelDistance = 0;
  }
}, { passive: false });

// Left and right work wherever they have no other use. Up and down belong to a list while it has the focus.
addEventListener("keydown", (event) => {
  const upAndDown = event.target.matches(".row") ? {} : { ArrowUp: -1, ArrowDown: 1 };
  const by = { ArrowLeft: -1, ArrowRight: 1, ...upAndDown }[event.key];
  const hasOtherUse = event.altKey || event.ctrlKey || event.metaKey || byId("confirm").open ||
    event.target.matches("select, input:not(#slider)");
  if (by && !slider.hidden && !hasOtherUse) {
    event.preventDefault();
    step(by);
  }
});

picture.addEventListener("click", () => slider.focus());
slider.addEventListener("input", () => move({ slice: slider.valueAsNumber - 1 }));
byId("window").addEventListener("change", () => move({ window: byId("window").value }));
