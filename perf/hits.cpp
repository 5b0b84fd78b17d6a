// Memory hits: find, pin, read a word, unpin. Keys are made beforehand, for both, and drawn at random.

#include <rocksdb/cache.h>

#include <array>
#include <cstring>
#include <future>
#include <random>

#include <datacache/datacache.hpp>

#include "perf/benchmarks.hpp"
#include "perf/system.hpp"

namespace datacache::perf {
namespace {

constexpr std::size_t value_words = 8;

/// Millions of hits a second, over all threads. `hit(index)` returns the item's first word.
template <class Hit>
double hit_rate(std::uint32_t items, std::size_t threads, std::size_t hits_each, const Hit& hit) {
    const auto run = [&](std::uint64_t state) {
        bool right = true;
        for (std::size_t count = 0; count < hits_each; ++count) {
            state = state * 6364136223846793005U + 1442695040888963407U;
            const auto index = static_cast<std::uint32_t>(((state >> 32U) * items) >> 32U);
            right &= hit(index) == index;
        }
        require(right, "a hit gave the wrong item");
    };

    const Stopwatch watch;
    std::vector<std::future<void>> running;
    running.reserve(threads);
    for (std::size_t thread = 0; thread < threads; ++thread) {
        running.push_back(std::async(std::launch::async, run, thread));
    }
    for (std::future<void>& thread : running) {
        thread.get();
    }
    return static_cast<double>(threads * hits_each) / watch.seconds() / 1e6;
}

class OurHits {
public:
    explicit OurHits(std::uint32_t items, const std::filesystem::path& directory = {}, bool shared = false)
        : cache_{{.memory_limit = 2048 * mib,
                  .directory = directory,
                  .watch_pressure = false,
                  .shared = shared}} {
        for (std::uint32_t index = 0; index < items; ++index) {
            Owned<std::uint64_t[]> value = cache_.alloc<std::uint64_t[]>(value_words);
            value[0] = index;
            cache_.add_persistent(ids_.emplace_back("study", std::to_string(1'000'000'000 + index)),
                                  std::move(value));
        }
        cache_.flush();
    }

    std::uint64_t operator()(std::uint32_t index) const {
        return cache_.get<std::uint64_t[]>(ids_[index])[0];
    }

private:
    mutable DataCache cache_;
    std::vector<CacheId> ids_;
};

class HyperClockHits {
public:
    explicit HyperClockHits(std::uint32_t items)
        : cache_{rocksdb::HyperClockCacheOptions{2 * charge * items + mib, charge, -1, false, nullptr,
                                                 rocksdb::kDontChargeCacheMetadata}
                     .MakeSharedCache()} {
        std::mt19937_64 random;
        for (std::uint32_t index = 0; index < items; ++index) {
            keys_.push_back({random(), random()});
            const auto destroy = [](const rocksdb::Slice&, void* value) {
                delete static_cast<Value*>(value);
            };
            require(cache_->Insert(key(index), new Value{index}, charge, destroy).ok(), "cannot insert");
        }
    }

    std::uint64_t operator()(std::uint32_t index) const {
        rocksdb::Cache::Handle* const handle = cache_->Lookup(key(index));
        if (handle == nullptr) {
            return ~std::uint64_t{0};
        }
        const std::uint64_t word = static_cast<const Value*>(cache_->Value(handle))->front();
        cache_->Release(handle);
        return word;
    }

private:
    using Value = std::array<std::uint64_t, value_words>;
    static constexpr std::size_t charge = sizeof(Value);

    [[nodiscard]] rocksdb::Slice key(std::uint32_t index) const {
        return {reinterpret_cast<const char*>(keys_[index].data()), sizeof keys_[index]};
    }

    std::shared_ptr<rocksdb::Cache> cache_;
    std::vector<std::array<std::uint64_t, 2>> keys_;
};

void compare_hits(const Settings& settings, Results& results, const char* work, std::size_t item_count,
                  std::size_t threads, double target) {
    const auto items = static_cast<std::uint32_t>(settings.scaled(item_count));

    // Many short turns, since a shared machine's speed changes from one second to the next.
    const std::size_t turns = settings.turns(10);
    const std::size_t hits = settings.scaled(1'000'000);
    const OurHits ours{items};
    const HyperClockHits peer{items};

    results.compare(
        work, "M/s", Better::higher,
        alternate(turns, {{"DataCache", [&] { return hit_rate(items, threads, hits, ours); }},
                          {"HyperClockCache", [&] { return hit_rate(items, threads, hits, peer); }}}),
        target);
}

void compare_shared_hits(const Settings& settings, Results& results) {
    const auto items = static_cast<std::uint32_t>(settings.scaled(10'000));
    const std::size_t hits = settings.scaled(2'000'000);
    clear(settings.directory);
    const OurHits shared{items, settings.directory / "shared", true};
    const OurHits alone{items, settings.directory / "alone"};

    results.compare(
        "Memory hit in a shared directory, 10,000 items", "M/s", Better::higher,
        alternate(5 * settings.rounds, {{"DataCache", [&] { return hit_rate(items, 1, hits, shared); }},
                                        {"not shared", [&] { return hit_rate(items, 1, hits, alone); }}}),
        0.84);  // At most 1.2 times as long.
}

}  // namespace

void bench_hits(const Settings& settings, Results& results) {
    compare_hits(settings, results, "Memory hit, 10,000 items, 1 thread", 10'000, 1, 2);
    compare_hits(settings, results, "Memory hit, 10,000 items, 2 threads", 10'000, 2, 2);
    compare_hits(settings, results, "Memory hit, 1,000,000 items", 1'000'000, 1, 1.5);
    compare_shared_hits(settings, results);
}

}  // namespace datacache::perf
