// Allocation speed and memory use. Each figure comes from a probe, in a process of its own.

#include <datacache/units.hpp>

#include "perf/benchmarks.hpp"
#include "perf/system.hpp"

namespace datacache::perf {
namespace {

std::string size_text(double bytes) {
    return format_size(static_cast<std::uint64_t>(std::max(bytes, 0.0)));
}

void compare_allocation(const Settings& settings, Results& results, std::size_t bytes,
                        std::size_t held_at_once) {
    const std::string held = std::to_string(held_at_once);
    const std::string count = std::to_string(settings.scaled(std::max<std::size_t>(mib * 1024 / bytes, 64)));
    const auto contender = [&](const char* name, const char* kind, const char* preload) {
        return Contender{name,
                         [=] { return probe({kind, std::to_string(bytes), held, count}, preload).at(0); }};
    };

    std::vector<Series> series =
        alternate(settings.turns(2), {contender("DataCache", "alloc", ""), contender("glibc", "malloc", ""),
                                      contender("jemalloc", "malloc", DATACACHE_JEMALLOC_LIBRARY),
                                      contender("mimalloc", "malloc", DATACACHE_MIMALLOC_LIBRARY),
                                      contender("touching alone", "touch", "")});
    const std::string work = "Allocate, touch and free " + format_size(bytes) + ", " + held + " at a time";

    // No allocator can beat touching a buffer that is never given back.
    if (held_at_once == 1) {
        results.compare(work, "µs", Better::lower, {series.front(), series.back()}, 0.87);
    } else {
        series.pop_back();
        results.compare(work, "µs", Better::lower, std::move(series));
    }
}

}  // namespace

void bench_allocation(const Settings& settings, Results& results) {
    for (const std::size_t held_at_once : {1U, 16U}) {
        compare_allocation(settings, results, 512 * kib, held_at_once);
        compare_allocation(settings, results, 8 * mib, held_at_once);
    }
}

void bench_footprint(const Settings& settings, Results& results) {
    const auto run = [&](const char* name, std::size_t amount, const char* preload = "") {
        clear(settings.directory);
        return probe({name, settings.directory, std::to_string(settings.scaled(amount))}, preload);
    };

    for (const auto& [items, label] : {std::pair{100'000U, "100,000"}, std::pair{1'000'000U, "1,000,000"}}) {
        const std::vector<double> cost = run("resident", items);
        results.facts.push_back({std::string{"Each of "} + label + " resident items, beyond its contents",
                                 rounded(cost.at(0)) + " bytes charged (aim: 256), " + rounded(cost.at(1)) +
                                     " resident; " + rounded(cost.at(2)) + " µs to add"});
    }

    for (const auto& [preload, label] :
         {std::pair{"", "glibc"}, std::pair{DATACACHE_JEMALLOC_LIBRARY, "jemalloc"}}) {
        const std::vector<double> growth = run("churn", 20 * 64 * mib, preload);
        results.facts.push_back(
            {std::string{"20 budgets of 1 KiB to 16 MiB, 4 threads, 64 MiB budget, "} + label,
             "resident size grew by at most " + size_text(growth.at(0)) + " (aim: 78.4 MiB), and by " +
                 size_text(growth.at(1)) + " after `trim` (aim: 15 MiB)"});
    }

    results.facts.push_back(
        {"100,000 items of 4 KiB on disk", rounded(run("pack", 100'000).at(0)) + " times their size"});

    const std::vector<double> stream = run("stream", 2048 * mib);
    results.facts.push_back({"A 2 GiB stream under 16 MiB",
                             rounded(stream.at(0)) + " GB/s in, " + rounded(stream.at(1)) +
                                 " GB/s out; resident size grew by at most " + size_text(stream.at(2))});
}

}  // namespace datacache::perf
