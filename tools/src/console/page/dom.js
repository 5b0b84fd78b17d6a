// Building the page. Strings only ever become text nodes, so nothing from the cache is read as markup.

import { readable, sentence } from "./format.js";

export const byId = (id) => document.getElementById(id);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    node.setAttribute(name, value);
  }
  node.append(...children);
  return node;
}

export function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

export const idCell = (hex) => html("span", { class: "name id", title: readable(hex) }, readable(hex));
export const emptyState = (text) => html("p", { class: "empty" }, text);
export const errorState = (error) => html("p", { class: "empty error" }, sentence(error.message));

let toastTimer;

function toast(text, isError) {
  const node = byId("toast");
  node.textContent = text;
  node.classList.toggle("error", isError);
  node.hidden = false;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (node.hidden = true), isError ? 12000 : 5000);
}

/** Runs a button's action, one at a time, and shows the message that it may return, or its failure. */
export async function act(button, action) {
  if (button.hasAttribute("aria-busy")) {
    return;
  }
  button.setAttribute("aria-busy", "true");
  try {
    const message = await action();
    if (message) {
      toast(message, false);
    }
  } catch (error) {
    toast(sentence(error.message), true);
  } finally {
    button.removeAttribute("aria-busy");
  }
}
