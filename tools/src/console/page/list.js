// The parts that the lists share: an answer from the server, rows, a filter and a pager.

import { post } from "./api.js";
import { emptyState, errorState, html } from "./dom.js";
import { count } from "./format.js";
import { onMove, place } from "./place.js";

export const pageSize = 50;

/** The answer to the latest call of one kind, in whatever order the calls are answered. */
export class Answer {
  value = null;
  error = null;
  isLoading = false;
  seconds = 0; // How long the last call took.
  #name;
  #onChange;
  #request = null;
  #turn = 0;

  constructor(name, onChange) {
    this.#name = name;
    this.#onChange = onChange;
  }

  /** Calls, unless these were the last arguments. The old value stays meanwhile if it is of the same group. */
  want(request) {
    if (JSON.stringify(request) === JSON.stringify(this.#request)) {
      return;
    }
    if (!request || request.group_hex !== this.#request?.group_hex) {
      this.value = this.error = null;
    }
    this.#request = request;
    this.reload();
  }

  async reload() {
    const turn = ++this.#turn;
    this.isLoading = this.#request !== null;
    if (!this.isLoading) {
      return;
    }

    const start = performance.now();
    const [{ value = null, reason = null }] = await Promise.allSettled([post(this.#name, this.#request)]);
    if (turn === this.#turn) {
      Object.assign(this, { value, error: reason, isLoading: false, seconds: (performance.now() - start) / 1000 });
      this.#onChange();
    }
  }
}

/** Rows of which one may be chosen. They are one stop for Tab, and the arrow keys move among them. */
export class Rows {
  #node;
  #design;
  #shown = null;
  #offset = 0;

  /** `design` has key(entry, index), cells(entry), onChoose(key, isByKeyboard), and whyEmpty(). */
  constructor(node, design) {
    this.#node = node;
    this.#design = design;
    node.addEventListener("click", (event) => {
      const row = event.target.closest(".row");
      if (row && row.ariaCurrent !== "true") {
        design.onChoose(row.dataset.key, false);
      }
    });
    node.addEventListener("keydown", (event) => this.#step(event));
  }

  show({ value, error, isLoading }, chosenKey) {
    const source = error ?? value ?? isLoading;
    const focused = this.#node.querySelector(":focus")?.dataset.key;
    const isNew = source !== this.#shown;
    const wasEmpty = !this.#node.querySelector(".row");
    if (isNew) {
      this.#shown = source;
      this.#node.replaceChildren(...this.#contents(value, error, isLoading));
    }
    if (value && (value.offset ?? 0) !== this.#offset) {
      this.#offset = value.offset ?? 0;
      this.#node.scrollTop = 0;
    }

    const rows = [...this.#node.querySelectorAll(".row")];
    const chosen = rows.find((row) => row.dataset.key === chosenKey);
    for (const row of rows) {
      row.ariaCurrent = row === chosen;
      row.tabIndex = row === (chosen ?? rows[0]) ? 0 : -1;
    }
    if (wasEmpty && chosen) {
      this.#node.scrollTop = chosen.offsetTop - rows[0].offsetTop - this.#node.clientHeight / 2;
    }
    if (isNew) {
      rows.find((row) => row.dataset.key === focused)?.focus({ preventScroll: true });
    }
  }

  #contents(value, error, isLoading) {
    const { key, cells, whyEmpty } = this.#design;
    if (error) {
      return [errorState(error)];
    }
    if (!value?.entries.length) {
      return [emptyState(!value && isLoading ? "Listing…" : whyEmpty())];
    }
    return value.entries.map((entry, index) =>
      html("button", { class: "row", "data-key": key(entry, index) }, ...cells(entry)));
  }

  #step(event) {
    const next = {
      ArrowUp: event.target.previousElementSibling,
      ArrowDown: event.target.nextElementSibling,
      Home: this.#node.firstElementChild,
      End: this.#node.lastElementChild,
    }[event.key];
    if (next?.matches(".row")) {
      event.preventDefault();
      next.focus();
      this.#design.onChoose(next.dataset.key, true);
    }
  }
}

/** Ties a search box to a field of the place. `onChange(text)` comes once the typing has paused. */
export function bindFilter(input, field, onChange) {
  let applied = (input.value = place[field]);
  let timer;
  input.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(() => onChange((applied = input.value.replace(/\s/g, " "))), 250);
  });
  onMove(() => {
    if (place[field] !== applied) {
      input.value = applied = place[field];
    }
  });
}

/** Fills a footer, and returns the function that shows an answer's page in it. */
export function makePager(footer, onTurn) {
  const range = html("span");
  const previous = html("button", { class: "small", "aria-label": "Previous page" }, "‹");
  const next = html("button", { class: "small", "aria-label": "Next page" }, "›");
  footer.append(range, previous, next);

  return (page) => {
    footer.hidden = !page || page.total <= pageSize;
    if (page) {
      const end = page.offset + page.entries.length;
      range.textContent = `${count(page.offset + 1)}–${count(end)} of ${count(page.total)}`;
      previous.disabled = page.offset === 0;
      next.disabled = end >= page.total;
      previous.onclick = () => onTurn(Math.max(0, page.offset - pageSize));
      next.onclick = () => onTurn(end);
    }
  };
}
