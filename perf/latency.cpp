// How long a viewer waits for one slice, with the cache idle and with its disk saturated.

#include <algorithm>
#include <atomic>
#include <cstring>
#include <future>
#include <thread>

#include <datacache/datacache.hpp>

#include "perf/benchmarks.hpp"
#include "perf/system.hpp"

namespace datacache::perf {
namespace {

constexpr std::size_t slice_bytes = 512 * kib;
constexpr std::size_t series_slices = 400;  // Three times the budget, so that a loop over them always misses.

CacheId slice(const char* series, std::size_t number) {
    return {series, std::to_string(number % series_slices)};
}

void add_slice(DataCache& cache, const CacheId& id, Priority priority = Priority::normal) {
    Owned<std::byte[]> pixels = cache.alloc<std::byte[]>(slice_bytes);
    std::memset(pixels.data(), 1, slice_bytes);
    cache.add_persistent(id, std::move(pixels), {.priority = priority});
}

/// Writes one series and reads another ahead, as fast as they will go, for as long as it lives.
class Load {
public:
    explicit Load(DataCache& cache) : cache_{cache} {
        while (written_ < series_slices / 2) {
            std::this_thread::sleep_for(std::chrono::milliseconds{1});
        }
    }

    ~Load() { stopping_ = true; }

    [[nodiscard]] double gigabytes_written() const {
        return static_cast<double>(written_ * slice_bytes) / 1e9;
    }

private:
    void write() {
        while (!stopping_) {
            add_slice(cache_, slice("written", written_++));
        }
    }

    void read_ahead() {
        for (std::size_t next = 0; !stopping_;) {
            std::vector<CacheId> ids(32);
            std::ranges::generate(ids, [&] { return slice("ahead", next++); });
            cache_.prefetch(ids).wait();
        }
    }

    DataCache& cache_;
    std::atomic<bool> stopping_{false};
    std::atomic<std::size_t> written_{0};
    std::jthread writer_{[this] { write(); }};
    std::jthread reader_{[this] { read_ahead(); }};
};

/// In microseconds. The gets are a millisecond apart, since a viewer does not spin.
double p99_of_get(DataCache& cache, std::size_t gets, bool from_disk) {
    std::vector<double> times;
    for (std::size_t number = 0; number < gets; ++number) {
        const CacheId id = from_disk ? slice("viewed", number) : slice("shown", 0);
        std::this_thread::sleep_for(std::chrono::milliseconds{1});

        const auto start = std::chrono::steady_clock::now();
        const bool found = static_cast<bool>(cache.get<std::byte[]>(id));
        times.push_back(
            std::chrono::duration<double, std::micro>{std::chrono::steady_clock::now() - start}.count());
        require(found, "a slice is missing");
    }
    std::ranges::sort(times);
    return times[times.size() * 99 / 100];
}

}  // namespace

void bench_latency(const Settings& settings, Results& results) {
    clear(settings.directory);
    DataCache cache{
        {.memory_limit = 64 * mib, .directory = settings.directory, .page_cache = PageCache::bypass}};
    for (std::size_t number = 0; number < series_slices; ++number) {
        add_slice(cache, slice("viewed", number));
        add_slice(cache, slice("ahead", number));
    }
    add_slice(cache, slice("shown", 0), Priority::high);

    const std::size_t gets = settings.scaled(series_slices);
    std::vector<Series> writing{{"DataCache"}, {"during gets from memory"}};
    for (const bool from_disk : {false, true}) {
        const auto busy = [&] {
            const Load load{cache};
            const double written_before = load.gigabytes_written();
            const Stopwatch watch;
            const double p99 = p99_of_get(cache, gets, from_disk);
            writing[from_disk ? 0 : 1].values.push_back((load.gigabytes_written() - written_before) /
                                                        watch.seconds());
            return p99;
        };
        const auto idle = [&] {
            cache.flush();
            return p99_of_get(cache, gets, from_disk);
        };
        results.compare(
            std::string{"p99 of a get from "} + (from_disk ? "disk" : "memory") + ", disk saturated", "µs",
            Better::lower, alternate(settings.turns(2), {{"busy", busy}, {"idle", idle}}),
            from_disk ? 0.33 : 0.2);
    }
    results.compare("Writing, during those gets from disk", "GB/s", Better::higher, std::move(writing), 0.7);
}

}  // namespace datacache::perf
