#include "perf/workload.hpp"

#include <algorithm>
#include <cstring>
#include <numeric>
#include <random>

#include "perf/system.hpp"

namespace datacache::perf {
namespace {

/// Calls `visit` with the first word of each page, and the last of all, so that a mapped store reads it all.
template <class Visit>
void for_each_mark(std::size_t item_bytes, Visit&& visit) {
    for (std::size_t offset = 0; offset < item_bytes; offset += 4 * kib) {
        visit(offset);
    }
    visit(item_bytes - sizeof(std::uint32_t));
}

double write_all(Store& store, const Workload& work) {
    std::vector<std::byte> value(work.item_bytes);
    std::ranges::generate(value,
                          [random = std::mt19937{}]() mutable { return static_cast<std::byte>(random()); });

    store.warm_up(work.item_bytes);
    const Stopwatch watch;
    for (std::uint32_t key = 0; key < work.items; ++key) {
        for_each_mark(value.size(),
                      [&](std::size_t offset) { std::memcpy(&value[offset], &key, sizeof key); });
        store.put(key, value);
    }
    store.flush();
    return work.gigabytes() / watch.seconds();
}

double read_all(Store& store, const Workload& work) {
    std::vector<std::uint32_t> keys(work.items);
    std::iota(keys.begin(), keys.end(), 0);
    if (work.read_ahead_items == 0) {
        std::ranges::shuffle(keys, std::mt19937{});
    }

    std::uint32_t key = 0;
    bool right = true;
    const Store::Visit check = [&](std::span<const std::byte> value) {
        right = right && value.size() == work.item_bytes;
        for_each_mark(work.item_bytes, [&](std::size_t offset) {
            right = right && std::memcmp(&value[offset], &key, sizeof key) == 0;
        });
    };

    const Stopwatch watch;
    for (std::size_t next = 0, expected = 0; next < keys.size(); ++next) {
        if (work.read_ahead_items != 0 && expected < std::min(keys.size(), next + work.read_ahead_items)) {
            const std::size_t count = std::min(work.read_ahead_items, keys.size() - expected);
            store.expect(std::span{keys}.subspan(expected, count));
            expected += count;
        }
        key = keys[next];
        store.get(key, check);
    }

    const double seconds = watch.seconds();
    require(right, "a store gave a wrong item");
    return work.gigabytes() / seconds;
}

}  // namespace

Workload slice_workload(const Settings& settings) {
    return {512 * kib, settings.scaled(512), 32};
}

Runner runner_for(const Settings& settings, StoreKind kind, Workload work) {
    return {kind.name, [directory = settings.directory, open = std::move(kind.open), work](Speeds& speeds) {
                clear(directory);
                speeds.write.values.push_back(write_all(*open(directory), work));
                make_cold(directory);

                const std::unique_ptr<Store> store = open(directory);
                store->warm_up(work.item_bytes);
                speeds.cold_read.values.push_back(read_all(*store, work));
                if (work.read_ahead_items != 0) {
                    read_all(*store, work);
                    speeds.read_again.values.push_back(read_all(*store, work));
                }
            }};
}

std::vector<Speeds> run_in_turns(std::size_t turns, const std::vector<Runner>& runners) {
    std::vector<Speeds> all;
    all.reserve(runners.size());
    for (const Runner& runner : runners) {
        all.emplace_back(runner.name);
    }

    for (std::size_t turn = 0; turn < turns; ++turn) {
        for (std::size_t place = 0; place < runners.size(); ++place) {
            const std::size_t index = (turn + place) % runners.size();
            runners[index].take_turn(all[index]);
        }
    }
    return all;
}

}  // namespace datacache::perf
