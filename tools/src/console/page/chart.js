// A stacked area chart over time, with a legend that gives the newest values, or those under the pointer.

import { html, svg } from "./dom.js";
import { duration } from "./format.js";

export const historySeconds = 300;
const spans = [30, 60, 120, historySeconds];
const margin = { left: 62, right: 4, top: 8, bottom: 20 };

/** From 0 to `most` or just above it, in at most `steps` round steps. */
function ticksUpTo(most, steps, isBinary) {
  const rough = most / steps;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = isBinary
    ? 2 ** Math.ceil(Math.log2(rough))
    : decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough);
  return Array.from({ length: Math.ceil(most / step) + 1 }, (_, index) => index * step);
}

export class Chart {
  #node;
  #design;
  #plot = html("div", { class: "plot" });
  #legend = html("ul", { class: "legend" });
  #samples = [];
  #pointerX = null;

  /**
   * `design` has:
   * - series: [{label, colour, value(sample), hint?, when?(sample), text?(sample)}], from the bottom up.
   *   `text` takes the place of the value in the legend
   * - format(value), and `least`, the lowest that the top of the axis may be
   * - optionally: `binary` or `ticks` for the axis, `stepped`, limit: {label, value(sample)}, and
   *   notes(sample), which gives [label, text] pairs for the end of the legend
   */
  constructor(node, design) {
    this.#node = node;
    this.#design = design;
    node.append(this.#plot, this.#legend);
    this.#plot.addEventListener("pointermove", (event) => {
      this.#point(event.clientX - this.#plot.getBoundingClientRect().left);
    });
    this.#plot.addEventListener("pointerleave", () => this.#point(null));
    new ResizeObserver(() => this.#draw()).observe(node);
  }

  /** Each sample has its `time`, in seconds. The oldest is first. */
  show(samples) {
    this.#samples = samples;
    this.#draw();
  }

  showNothing(node) {
    this.#samples = [];
    this.#plot.replaceChildren(node);
    this.#legend.replaceChildren();
  }

  #point(x) {
    this.#pointerX = x;
    this.#draw();
  }

  #draw() {
    const newest = this.#samples.at(-1);
    if (!newest || this.#node.clientWidth === 0) {
      return;
    }
    const series = this.#design.series.filter((one) => one.when?.(newest) ?? true);
    const frame = this.#frame(series);
    const pointed = this.#pointed(frame);

    const picture = svg("svg", { width: frame.width, height: frame.height, "aria-hidden": "true" },
      ...this.#axes(frame), ...this.#areas(frame, series), ...this.#limitLine(frame));
    if (pointed) {
      const x = frame.x(pointed.time);
      picture.append(svg("path", { class: "cursor", d: `M${x},${margin.top}V${frame.y(0)}` }));
    }
    this.#plot.replaceChildren(picture);
    this.#legend.replaceChildren(...this.#keys(frame, series, pointed ?? newest));
  }

  /** What is in view, and where a time and a value fall. */
  #frame(series) {
    const { limit, least, binary } = this.#design;
    const { clientWidth: width, clientHeight: height } = this.#plot;
    const now = this.#samples.at(-1).time;
    const span = spans.find((seconds) => seconds >= now - this.#samples[0].time) ?? historySeconds;
    const samples = this.#samples.filter((sample) => now - sample.time <= span);

    const totals = samples.map((sample) => series.reduce((sum, one) => sum + one.value(sample), 0));
    const limits = samples.map((sample) => limit?.value(sample) ?? 0);
    const most = Math.max(least, ...totals, ...limits);
    const ticks = this.#design.ticks ?? ticksUpTo(most, height > 130 ? 4 : 2, binary);

    const x = (time) => width - margin.right - ((now - time) / span) * (width - margin.left - margin.right);
    const y = (value) => margin.top + (1 - value / ticks.at(-1)) * (height - margin.top - margin.bottom);
    return { width, height, now, span, samples, ticks, x, y, hasLimit: limits.at(-1) > 0 };
  }

  #pointed({ samples, x }) {
    if (this.#pointerX === null) {
      return null;
    }
    const distance = (sample) => Math.abs(x(sample.time) - this.#pointerX);
    return samples.reduce((best, sample) => (distance(sample) < distance(best) ? sample : best));
  }

  #axes({ height, now, span, ticks, x, y }) {
    const label = (left, top, anchor, text) => svg("text", { x: left, y: top, "text-anchor": anchor }, text);
    return [
      ...ticks.flatMap((tick) => [
        svg("path", { class: "rule", d: `M${margin.left},${Math.round(y(tick)) + 0.5}H${x(now)}` }),
        label(margin.left - 8, y(tick) + 4, "end", this.#design.format(tick)),
      ]),
      label(margin.left, height - 4, "start", `${duration(span)} ago`),
      label(x(now - span / 2), height - 4, "middle", duration(span / 2)),
      label(x(now), height - 4, "end", "now"),
    ];
  }

  #areas(frame, series) {
    const { samples, x, y } = frame;
    const bottom = `V${y(0)}H${x(samples[0].time)}Z`;
    let values = samples.map(() => 0);

    // Each is filled down to the axis, so those lower in the stack are painted last.
    return series.map((one) => {
      values = values.map((below, index) => below + one.value(samples[index]));
      const top = this.#line(frame, values, this.#design.stepped);
      const isThere = series.length === 1 || samples.some((sample) => one.value(sample) > 0);
      const parts = [svg("path", { class: "area", d: top + bottom }), svg("path", { class: "edge", d: top })];
      return svg("g", { class: one.colour }, ...(isThere ? parts : []));
    }).reverse();
  }

  #limitLine(frame) {
    if (!frame.hasLimit) {
      return [];
    }
    const values = frame.samples.map((sample) => this.#design.limit.value(sample) ?? 0);
    const start = `M${margin.left},${frame.y(values[0])}`;
    return [svg("path", { class: "limit", d: start + this.#line(frame, values, true).replace("M", "L") })];
  }

  #line({ samples, x, y }, values, isStepped) {
    return samples.map((sample, index) => {
      const [left, top] = [x(sample.time).toFixed(1), y(values[index]).toFixed(1)];
      return index > 0 && isStepped ? `H${left}V${top}` : `${index > 0 ? "L" : "M"}${left},${top}`;
    }).join("");
  }

  #keys(frame, series, sample) {
    const { format, limit, notes } = this.#design;
    const key = (style, label, text, hint = "") =>
      html("li", { class: style, title: hint }, `${label} `, html("b", {}, text));

    const keys = series.map((one) =>
      key(`key ${one.colour}`, one.label, one.text?.(sample) ?? format(one.value(sample)), one.hint));
    if (frame.hasLimit) {
      keys.push(key("key dashed", limit.label, format(limit.value(sample))));
    }
    return [...keys, ...(notes?.(sample) ?? []).map(([label, text]) => key("", label, text))];
  }
}
