// The five live charts, and the line above each.

import { Chart, historySeconds } from "./chart.js";
import { byId, emptyState, html } from "./dom.js";
import { count, counted, percent, rate, size } from "./format.js";

const pressureLevels = ["None", "Moderate", "Critical"];
const counters = ["memory_reads", "disk_reads", "missed_reads", "master_reads", "writes", "evictions"];
const bytesAxis = { format: size, binary: true, least: 2 ** 20 };

const level = (label, colour, key, hint) => ({ label, colour, hint, value: (sample) => sample[key] });
const flow = (label, colour, key, hint) => ({ label, colour, hint, value: (sample) => sample.rates[key] });
const hasMaster = (stats) => "master_reads" in stats;

/** The legend gives its total, since the rate is 0 by the time that most people look. */
const tier = (label, colour, key, hint) => ({ ...flow(label, colour, key, hint), text: (s) => count(s[key]) });

function hitRate(stats) {
  const misses = stats.missed_reads;
  const reads = stats.memory_reads + stats.disk_reads + (stats.master_reads ?? 0) + misses;
  return reads === 0 ? ["", "no reads yet"] : [percent(1 - misses / reads), `of ${counted(reads, "read")} hit`];
}

function diskUse(stats) {
  // A reader does not know the writer's quota.
  const noQuota = stats.read_only ? "in the directory" : "with no quota";
  const quota = stats.disk_quota === null ? noQuota : `of ${size(stats.disk_quota)}`;
  return [size(stats.disk_bytes), stats.scan_complete ? quota : "so far, still counting"];
}

/** By the id of its card: a Chart's design, and a headline, which gives a figure and the words after it. */
const designs = {
  memory: {
    ...bytesAxis,
    least: 1024,
    series: [
      level("Index", "slate", "index_bytes", "The cache's own tables and scratch space"),
      level("Cached", "blue", "cached_bytes", "Items that need no writing"),
      level("Queued", "amber", "queued_bytes", "Items waiting to be written"),
      level("Owned", "violet", "owned_bytes", "Being filled by the program, or by a read"),
      level("Retired", "rose", "retired_bytes", "Items that are gone but for their pins"),
      level("Pooled", "teal", "pooled_bytes", "Free buffers, kept for reuse"),
    ],
    limit: { label: "Budget", value: (sample) => sample.memory_limit },
    headline: (stats) => [
      size(stats.memory_bytes),
      `of ${size(stats.memory_limit)} · peak ${size(stats.peak_memory_bytes)} · ${counted(stats.items, "item")}`,
    ],
  },
  reads: {
    format: rate,
    least: 4,
    series: [
      tier("Memory", "blue", "memory_reads", "Was in memory before anything asked for it"),
      tier("Disk", "teal", "disk_reads", "Read from disk, on demand or ahead"),
      tier("Miss", "rose", "missed_reads", "In neither, so decoded or downloaded if it could be"),
      { ...tier("Master", "violet", "master_reads", "Sent by the master"), when: hasMaster },
    ],
    headline: hitRate,
  },
  queue: {
    ...bytesAxis,
    needsDisk: true,
    series: [level("Waiting", "amber", "queued_bytes")],
    notes: (sample) => [["Written", rate(sample.rates.writes)], ["Errors", count(sample.write_errors)]],
    headline: (stats) => [count(stats.queued_items), "waiting"],
  },
  pressure: {
    format: (value) => pressureLevels[value],
    least: 2,
    ticks: [0, 1, 2],
    stepped: true,
    series: [level("Level", "rose", "pressure", "How short of memory the machine or the container is")],
    notes: (sample) => [["Evictions", rate(sample.rates.evictions)]],
    headline: (stats) => [pressureLevels[stats.pressure], ""],
  },
  disk: {
    ...bytesAxis,
    needsDisk: true,
    series: [
      level("Used", "teal", "disk_bytes", "What counts against the quota"),
      { ...level("Eternal", "violet", "eternal_bytes", "Outside the quota"), when: (s) => s.eternal_bytes > 0 },
    ],
    limit: { label: "Quota", value: (sample) => sample.disk_quota },
    notes: (sample) => [["Items", count(sample.disk_items)]],
    headline: diskUse,
  },
};

const cards = Object.entries(designs).map(([id, design]) => ({
  design,
  headline: byId(id).querySelector(".headline"),
  chart: new Chart(byId(id).querySelector(".chart"), design),
}));

let samples = [];

function record(stats) {
  const time = performance.now() / 1000;
  const last = samples.at(-1);
  const rateOf = (key) => (last ? Math.max(0, (stats[key] ?? 0) - (last[key] ?? 0)) / (time - last.time) : 0);
  const rates = Object.fromEntries(counters.map((key) => [key, rateOf(key)]));
  if (samples.length === 1) {
    last.rates = rates; // The first sample has nothing to be measured against.
  }
  samples = [...samples.filter((sample) => time - sample.time <= historySeconds), { ...stats, time, rates }];
}

export function clearCharts() {
  samples = [];
}

export function showStats(stats) {
  record(stats);
  byId("overview").classList.toggle("beside-others", stats.read_only || stats.shared);
  for (const { design, headline, chart } of cards) {
    if (design.needsDisk && stats.directory === "") {
      chart.showNothing(emptyState("This cache has no directory, so it keeps nothing on disk."));
      continue;
    }
    const [figure, words] = design.headline(stats);
    headline.replaceChildren(html("b", {}, figure), ` ${words}`);
    chart.show(samples);
  }
}
