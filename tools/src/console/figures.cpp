#include "tools/src/console/figures.hpp"

#include <datacache/options.hpp>

namespace datacache::web {

std::vector<Figure> figures_of(const Stats& stats) {
    return {
        {"memory_limit", stats.memory_limit, "memory_limit_bytes", "The memory budget."},
        {"memory_bytes", stats.memory_bytes, "memory_used_bytes", "Memory in use, in all states."},
        {"peak_memory_bytes", stats.peak_memory_bytes, "memory_peak_bytes", "The most memory ever in use."},
        {"pooled_bytes", stats.pooled_bytes, R"(memory_bytes{state="pooled"})", "Memory in use, by state."},
        {"owned_bytes", stats.owned_bytes, R"(memory_bytes{state="owned"})"},
        {"cached_bytes", stats.cached_bytes, R"(memory_bytes{state="cached"})"},
        {"queued_bytes", stats.queued_bytes, R"(memory_bytes{state="queued"})"},
        {"retired_bytes", stats.retired_bytes, R"(memory_bytes{state="retired"})"},
        {"index_bytes", stats.index_bytes, R"(memory_bytes{state="index"})"},
        {"items", stats.items, "memory_items", "Items in memory."},
        {"queued_items", stats.queued_items, "queued_items", "Changes that the disk has yet to see."},
        {"pressure", static_cast<std::uint64_t>(stats.pressure), "pressure_level",
         "The machine's memory pressure: 0 none, 1 moderate, 2 critical."},

        {"memory_hits", stats.memory_hits, R"(hits_total{tier="memory"})", "Reads that found their item."},
        {"disk_hits", stats.disk_hits, R"(hits_total{tier="disk"})"},
        {"misses", stats.misses, "misses_total", "Reads that found nothing."},
        {"loads", stats.loads, "loads_total", "Calls to a loader."},
        {"prefetched", stats.prefetched, "prefetched_total", "Items read ahead."},
        {"pool_hits", stats.pool_hits, "pool_hits_total", "Allocations that reused a buffer."},
        {"pool_misses", stats.pool_misses, "pool_misses_total", "Allocations that needed a new buffer."},
        {"evictions", stats.evictions, "evictions_total", "Items evicted from memory."},
        {"writes", stats.writes, "writes_total", "Items written to disk."},
        {"write_errors", stats.write_errors, "write_errors_total", "Failed attempts to write."},

        {"removed", stats.removed, R"(deleted_total{cause="removed"})", "Items that went for good."},
        {"expired", stats.expired, R"(deleted_total{cause="expired"})"},
        {"swept", stats.swept, R"(deleted_total{cause="swept"})"},
        {"damaged", stats.damaged, R"(deleted_total{cause="damaged"})"},

        {"disk_quota", stats.disk_quota, "disk_quota_bytes", "The disk quota."},
        {"disk_bytes", stats.disk_bytes, "disk_used_bytes", "Disk space that counts against the quota."},
        {"eternal_bytes", stats.eternal_bytes, "disk_eternal_bytes", "Disk space of eternal items."},
        {"disk_items", stats.disk_items, "disk_items", "Items on disk."},
        {"disk_groups", stats.disk_groups, "disk_groups", "Groups on disk."},
        {"scan_complete", stats.scan_complete ? 1U : 0U, "disk_scan_complete",
         "1 once all that is on disk has been counted."},
    };
}

std::string to_prometheus(const std::vector<Figure>& figures) {
    std::string text;
    for (const Figure& figure : figures) {
        if (!figure.help.empty()) {
            const std::string_view metric = figure.series.substr(0, figure.series.find('{'));
            text.append("# HELP datacache_").append(metric).append(" ").append(figure.help).append("\n");
            text.append("# TYPE datacache_").append(metric);
            text.append(metric.ends_with("_total") ? " counter\n" : " gauge\n");
        }
        text.append("datacache_").append(figure.series).append(" ");
        text.append(figure.value == unlimited ? "+Inf" : std::to_string(figure.value)).append("\n");
    }
    return text;
}

}  // namespace datacache::web
