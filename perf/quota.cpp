// Adding small items to a cache that is at its disk quota.

#include <algorithm>
#include <fstream>

#include <datacache/datacache.hpp>

#include "perf/benchmarks.hpp"
#include "perf/system.hpp"

namespace datacache::perf {
namespace {

constexpr std::size_t tile_bytes = 4 * kib;

/// What the process has passed to write calls. Small items reach their files in no other way.
double bytes_written() {
    std::ifstream counters{"/proc/self/io"};
    std::string name;
    double value = 0;
    while (counters >> name >> value && name != "wchar:") {
    }
    require(name == "wchar:", "cannot read /proc/self/io");
    return value;
}

/// Fills the quota once, and then measures while twice as much again is added.
std::string add_at_quota(const Settings& settings, std::uint64_t quota, std::size_t groups) {
    clear(settings.directory);
    DataCache cache{{.memory_limit = 16 * mib, .directory = settings.directory, .disk_quota = quota}};
    const auto filling = static_cast<std::size_t>(quota / tile_bytes);
    const std::uint64_t items = 3 * std::uint64_t{filling};
    const auto id_of = [&](std::uint64_t item) {
        return CacheId{"layer-" + std::to_string(item * groups / items), std::to_string(item)};
    };
    const auto add = [&](std::uint64_t item) {
        Owned<std::uint64_t[]> tile = cache.alloc<std::uint64_t[]>(tile_bytes / sizeof(std::uint64_t));
        std::fill(tile.begin(), tile.end(), item);
        cache.add_persistent(id_of(item), std::move(tile));
    };

    for (std::uint64_t item = 0; item < filling; ++item) {
        add(item);
    }
    cache.flush();

    const double written_before = bytes_written();
    const Stopwatch watch;
    double longest = 0;
    for (std::uint64_t item = filling; item < items; ++item) {
        const double start = watch.seconds();
        add(item);
        longest = std::max(longest, watch.seconds() - start);
    }
    cache.flush();
    const double seconds = watch.seconds();
    const double written = bytes_written() - written_before;

    cache.trim();
    const Ref<std::uint64_t[]> last = cache.get<std::uint64_t[]>(id_of(items - 1));
    require(last && last[0] == items - 1, "the newest item is wrong");
    require(cache.stats().disk_bytes <= quota, "the quota was passed");

    const auto added = static_cast<double>(items - filling);
    return rounded(added / seconds / 1000) + " thousand items/s; " + rounded(written / added / tile_bytes) +
           " bytes written for each one added; the longest add took " + rounded(1000 * longest) + " ms";
}

}  // namespace

void bench_quota(const Settings& settings, Results& results) {
    for (const bool is_one_group : {true, false}) {
        for (const std::size_t quota_mib : {64U, 640U}) {
            results.facts.push_back({"Adding 4 KiB items at a quota of " + std::to_string(quota_mib) +
                                         " MiB, in " + (is_one_group ? "one group" : "10,000 groups"),
                                     add_at_quota(settings, std::uint64_t{settings.scaled(quota_mib)} * mib,
                                                  is_one_group ? 1 : settings.scaled(10'000))});
        }
    }
}

}  // namespace datacache::perf
