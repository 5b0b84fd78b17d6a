// Opening a large directory under a small budget.

#include <datacache/datacache.hpp>
#include <datacache/units.hpp>

#include "perf/benchmarks.hpp"
#include "perf/system.hpp"

namespace datacache::perf {
namespace {

constexpr std::size_t opening_budget = 16 * mib;

struct Directory {
    std::filesystem::path path;
    std::size_t items = 0;
    std::size_t groups = 0;

    [[nodiscard]] CacheId id_of(std::size_t item) const {
        return {"1.2.840." + std::to_string(item * groups / items), std::to_string(item)};
    }

    void fill() const {
        DataCache cache{{.memory_limit = 64 * mib, .directory = path}};
        for (std::size_t item = 0; item < items; ++item) {
            Owned<std::uint64_t[]> value = cache.alloc<std::uint64_t[]>(12);
            std::fill(value.begin(), value.end(), item);
            cache.add_persistent(id_of(item), std::move(value));
        }
        cache.close();
    }

    [[nodiscard]] double milliseconds_to_first_item() const {
        make_cold(path);
        const Stopwatch watch;
        DataCache cache{{.memory_limit = opening_budget, .directory = path}};
        const Ref<std::uint64_t[]> value = cache.get<std::uint64_t[]>(id_of(items / 2));
        const double seconds = watch.seconds();
        require(value && value[0] == items / 2, "a stored item is wrong");
        return 1000 * seconds;
    }

    [[nodiscard]] std::string scan() const {
        make_cold(path);
        const std::vector<double> found = probe({"scan", path});
        require(found.at(0) == static_cast<double>(items), "the scan miscounted");
        return rounded(found.at(1)) + " s; " + rounded(found.at(2) / static_cast<double>(items)) +
               " bytes of the budget an item; resident size grew by at most " +
               format_size(static_cast<std::uint64_t>(found.at(3)));
    }
};

void compare_opening(const Settings& settings, Results& results, std::size_t groups,
                     const std::string& where) {
    clear(settings.directory);
    const std::size_t items = settings.scaled(1'000'000);
    const Directory large{settings.directory / "large", items, groups};
    const Directory tenth{settings.directory / "tenth", items / 10, (groups + 9) / 10};
    const Directory small{settings.directory / "small", 1000, (groups + 999) / 1000};
    for (const Directory* const directory : {&large, &tenth, &small}) {
        directory->fill();
    }

    results.compare(
        "Open 1,000,000 items " + where + ", get one", "ms", Better::lower,
        alternate(settings.rounds, {{"large", [&] { return large.milliseconds_to_first_item(); }},
                                    {"1,000 items", [&] { return small.milliseconds_to_first_item(); }}}),
        0.333);
    results.facts.push_back({"Scanning 1,000,000 stored items " + where + ", under 16 MiB", large.scan()});
    results.facts.push_back({"The same with a tenth as many", tenth.scan()});
}

}  // namespace

void bench_opening(const Settings& settings, Results& results) {
    compare_opening(settings, results, 1, "in one group");
    compare_opening(settings, results, settings.scaled(10'000), "in 10,000 groups");
}

}  // namespace datacache::perf
