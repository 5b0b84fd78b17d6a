// Writing items until they are durable, reading them cold, and reading them again.

#include <algorithm>
#include <initializer_list>

#include "perf/bare_loop.hpp"
#include "perf/benchmarks.hpp"
#include "perf/system.hpp"
#include "perf/workload.hpp"

namespace datacache::perf {
namespace {

using Figure = Series Speeds::*;

/// Makes rows from the speeds of several contenders, which are known by their names.
class SpeedRows {
public:
    SpeedRows(Results& results, std::vector<Speeds> speeds) noexcept
        : results_{&results}, speeds_{std::move(speeds)} {}

    /// The first name is ours. The row is left out if no peer has run.
    void add(const std::string& work, Figure figure, std::initializer_list<const char*> names,
             std::optional<double> target) {
        std::vector<Series> series;
        for (const char* name : names) {
            if (const std::optional<Series> found = find(name, figure)) {
                series.push_back(*found);
            }
        }
        if (series.size() > 1) {
            const bool has_portable = series.front().name == "DataCache";
            results_->compare(work, "GB/s", Better::higher, std::move(series), target).portable =
                has_portable ? find("portable", figure) : std::nullopt;
        }
    }

private:
    [[nodiscard]] std::optional<Series> find(const char* name, Figure figure) const {
        const auto found =
            std::ranges::find_if(speeds_, [&](const Speeds& speeds) { return speeds.write.name == name; });
        return found != speeds_.end() ? std::optional{(*found).*figure} : std::nullopt;
    }

    Results* results_;
    std::vector<Speeds> speeds_;
};

/// DataCache on both engines, and then the peers.
std::vector<Runner> runners_for(const Settings& settings, const Workload& work,
                                std::initializer_list<StoreKind> peers) {
    std::vector<Runner> runners{
        runner_for(settings, datacache_store("DataCache"), work),
        runner_for(settings, datacache_store("portable", {.io = Io::portable}), work)};
    for (const StoreKind& peer : peers) {
        runners.push_back(runner_for(settings, peer, work));
    }
    return runners;
}

}  // namespace

void bench_large_items(const Settings& settings, Results& results) {
    const Workload work = slice_workload(settings);
    std::vector<Runner> runners = runners_for(settings, work,
                                              {with_checksum(plain_files_store()), sqlite_store(),
                                               rocksdb_store(), lmdb_store(), with_checksum(lmdb_store())});

    if (const BareLoop loop{settings.directory, work.item_bytes, work.items}; loop.runs_here()) {
        runners.push_back({"the limit", [loop, work](Speeds& speeds) {
                               clear(loop.directory);
                               speeds.write.values.push_back(work.gigabytes() / loop.write());
                               make_cold(loop.directory);
                               speeds.cold_read.values.push_back(work.gigabytes() / loop.read());
                           }});
    }

    const char* const files = "plain files with a checksum";
    SpeedRows rows{results, run_in_turns(settings.turns(2), runners)};
    rows.add("Write 512 KiB items and flush, beside the limit", &Speeds::write, {"DataCache", "the limit"},
             0.85);
    rows.add("Write 512 KiB items and flush", &Speeds::write,
             {"DataCache", files, "SQLite", "RocksDB", "LMDB"}, 1);
    rows.add("Read 512 KiB items cold, beside the limit", &Speeds::cold_read, {"DataCache", "the limit"},
             0.9);
    rows.add("Read 512 KiB items cold, checked", &Speeds::cold_read,
             {"DataCache", "LMDB with a checksum", files}, 1.3);
    rows.add("Read 512 KiB items cold, beside stores that check less", &Speeds::cold_read,
             {"DataCache", "SQLite", "RocksDB", "LMDB"}, {});
    rows.add("Read 512 KiB items again", &Speeds::read_again, {"DataCache", files}, 1);
}

void bench_other_values(const Settings& settings, Results& results) {
    const Workload work = slice_workload(settings);
    const Workload volumes{settings.scaled(100) * mib, 8, 1};
    const char* const arrays = "arrays of 512 KiB";
    SpeedRows rows{
        results,
        run_in_turns(
            settings.turns(2),
            {runner_for(settings, datacache_store(arrays), work),
             runner_for(settings, datacache_store("strings", {}, ValueType::string), work),
             runner_for(settings, datacache_store("NdArrays", {}, ValueType::nd_array), work),
             runner_for(settings, datacache_store("100 MiB items", {.memory_limit = 5 * volumes.item_bytes}),
                        volumes)})};

    for (const char* const name : {"strings", "NdArrays", "100 MiB items"}) {
        rows.add(std::string{"Write "} + name + " and flush", &Speeds::write, {name, arrays}, 0.9);
        rows.add(std::string{"Read "} + name + " cold", &Speeds::cold_read, {name, arrays}, 0.9);
        rows.add(std::string{"Read "} + name + " again", &Speeds::read_again, {name, arrays}, 0.9);
    }
}

void bench_small_items(const Settings& settings, Results& results) {
    const Workload work{4 * kib, settings.scaled(65'536), 0};
    SpeedRows rows{
        results, run_in_turns(settings.turns(2),
                              runners_for(settings, work, {sqlite_store(), rocksdb_store(), lmdb_store()}))};
    rows.add("Write 4 KiB items and flush", &Speeds::write, {"DataCache", "SQLite", "RocksDB", "LMDB"}, 1);
    rows.add("Read 4 KiB items cold, at random", &Speeds::cold_read,
             {"DataCache", "SQLite", "RocksDB", "LMDB"}, 1);
}

}  // namespace datacache::perf
