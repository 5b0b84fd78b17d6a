// A full cache on two threads: nine hits on a hot set, and then an add that evicts an item.

#include <rocksdb/cache.h>

#include <array>
#include <future>
#include <random>

#include <datacache/datacache.hpp>

#include "perf/benchmarks.hpp"

namespace datacache::perf {
namespace {

constexpr std::uint32_t hot_items = 2000;
constexpr std::uint32_t resident_items = 20'000;

/// Each thread adds its own in turn. They are so many that each has been evicted before its next turn.
constexpr std::uint32_t cold_items = 100'000;
constexpr std::uint32_t all_items = hot_items + 2 * cold_items;

using ChurnValue = std::array<std::uint64_t, 8>;

class OurChurn {
public:
    OurChurn() {
        for (std::uint32_t index = 0; index < all_items; ++index) {
            ids_.emplace_back("study", std::to_string(1'000'000'000 + index));
        }
    }

    bool hit(std::uint32_t index) {
        const Ref<std::uint64_t[]> value = cache_.get<std::uint64_t[]>(ids_[index]);
        return value && value[0] == index;
    }

    void add(std::uint32_t index) {
        Owned<std::uint64_t[]> value = cache_.alloc<std::uint64_t[]>(ChurnValue{}.size());
        value[0] = index;
        cache_.add(ids_[index], std::move(value));
    }

private:
    DataCache cache_{{.memory_limit = 256 * mib, .max_items = resident_items, .watch_pressure = false}};
    std::vector<CacheId> ids_;
};

class HyperClockChurn {
public:
    HyperClockChurn() {
        std::mt19937_64 random;
        for (std::uint32_t index = 0; index < all_items; ++index) {
            keys_.push_back({random(), random()});
        }
    }

    bool hit(std::uint32_t index) {
        rocksdb::Cache::Handle* const handle = cache_->Lookup(key(index));
        if (handle == nullptr) {
            return false;
        }
        const bool is_right = static_cast<const ChurnValue*>(cache_->Value(handle))->front() == index;
        cache_->Release(handle);
        return is_right;
    }

    void add(std::uint32_t index) {
        const auto destroy = [](const rocksdb::Slice&, void* value) {
            delete static_cast<ChurnValue*>(value);
        };
        require(cache_->Insert(key(index), new ChurnValue{index}, sizeof(ChurnValue), destroy).ok(),
                "cannot insert");
    }

private:
    [[nodiscard]] rocksdb::Slice key(std::uint32_t index) const {
        return {reinterpret_cast<const char*>(keys_[index].data()), sizeof keys_[index]};
    }

    std::shared_ptr<rocksdb::Cache> cache_ =
        rocksdb::HyperClockCacheOptions{
            resident_items * sizeof(ChurnValue), sizeof(ChurnValue), -1, false, nullptr,
            rocksdb::kDontChargeCacheMetadata}
            .MakeSharedCache();
    std::vector<std::array<std::uint64_t, 2>> keys_;
};

/// Millions of calls a second, over both threads. A hot item that has been evicted is added again.
template <class Cache>
double churn_rate(Cache& cache, std::size_t adds_each) {
    const auto run = [&](std::uint32_t thread) {
        std::minstd_rand random{thread + 1};
        std::size_t misses = 0;
        for (std::size_t added = 0; added < adds_each; ++added) {
            for (int hits = 0; hits < 9; ++hits) {
                if (const auto index = static_cast<std::uint32_t>(random() % hot_items); !cache.hit(index)) {
                    cache.add(index);
                    ++misses;
                }
            }
            cache.add(hot_items + thread * cold_items + static_cast<std::uint32_t>(added % cold_items));
        }
        require(misses <= hot_items + adds_each, "the hot items do not stay");
    };

    const Stopwatch watch;
    std::future<void> other = std::async(std::launch::async, run, 1);
    run(0);
    other.get();
    return static_cast<double>(20 * adds_each) / watch.seconds() / 1e6;
}

}  // namespace

void bench_churn(const Settings& settings, Results& results) {
    OurChurn ours;
    HyperClockChurn peer;
    const std::size_t adds = settings.scaled(cold_items);
    churn_rate(ours, adds);
    churn_rate(peer, adds);
    results.compare(
        "Nine hits to each add with an eviction, 2 threads", "M/s", Better::higher,
        alternate(settings.turns(5), {{"DataCache", [&] { return churn_rate(ours, adds); }},
                                      {"HyperClockCache", [&] { return churn_rate(peer, adds); }}}),
        1);
}

}  // namespace datacache::perf
