// Measurements that run in a process of their own. Each returns a few numbers.

#include <algorithm>
#include <atomic>
#include <cmath>
#include <cstring>
#include <iostream>
#include <map>
#include <random>
#include <thread>

#include <datacache/datacache.hpp>

#include "perf/benchmarks.hpp"
#include "perf/system.hpp"

namespace datacache::perf {
namespace {

using Arguments = std::span<const std::string>;
using Numbers = std::vector<double>;

class Growth {
public:
    [[nodiscard]] double now() const { return status_bytes("VmRSS") - start_; }
    [[nodiscard]] double peak() const { return status_bytes("VmHWM") - start_; }

private:
    double start_ = status_bytes("VmRSS");
};

void touch_each_page(void* buffer, std::size_t bytes) {
    for (std::size_t offset = 0; offset < bytes; offset += 4 * kib) {
        static_cast<volatile char*>(buffer)[offset] = 1;
    }
}

/// Microseconds for each buffer, once the allocator has seen this work. Some are held, and then all freed.
template <class Allocate>
Numbers time_buffers(Arguments arguments, const Allocate& allocate) {
    const std::size_t bytes = std::stoul(arguments[0]);
    const std::size_t held_at_once = std::stoul(arguments[1]);
    const std::size_t cycles = std::stoul(arguments[2]) / held_at_once + 1;

    std::vector<decltype(allocate(bytes))> held;
    const auto cycle = [&] {
        while (held.size() < held_at_once) {
            held.push_back(allocate(bytes));
            touch_each_page(&held.back()[0], bytes);
        }
        held.clear();
    };
    cycle();
    cycle();

    const Stopwatch watch;
    for (std::size_t done = 0; done < cycles; ++done) {
        cycle();
    }
    return {1e6 * watch.seconds() / static_cast<double>(cycles * held_at_once)};
}

Numbers probe_malloc(Arguments arguments) {
    return time_buffers(arguments,
                        [](std::size_t bytes) { return std::make_unique_for_overwrite<char[]>(bytes); });
}

Numbers probe_alloc(Arguments arguments) {
    DataCache cache{{.memory_limit = 256 * mib}};
    return time_buffers(arguments, [&](std::size_t bytes) { return cache.alloc<char[]>(bytes); });
}

/// The same work on buffers that are never given back: what no allocator can beat.
Numbers probe_touch(Arguments arguments) {
    DataCache cache{{.memory_limit = 256 * mib}};
    std::vector<Owned<char[]>> buffers(std::stoul(arguments[1]));
    std::ranges::generate(buffers, [&] { return cache.alloc<char[]>(std::stoul(arguments[0])); });

    std::size_t next = 0;
    return time_buffers(arguments, [&](std::size_t) { return buffers[next++ % buffers.size()].span(); });
}

void add_items(DataCache& cache, std::size_t items, std::size_t bytes) {
    for (std::size_t item = 0; item < items; ++item) {
        Owned<std::byte[]> value = cache.alloc<std::byte[]>(bytes);
        std::memset(value.data(), 1, bytes);
        cache.add_persistent({"study", std::to_string(item)}, std::move(value));
    }
}

Numbers probe_resident(Arguments arguments) {
    constexpr std::size_t item_bytes = 64;
    const double items = std::stod(arguments[1]);
    DataCache cache{{.memory_limit = 2048 * mib, .watch_pressure = false}};

    const Growth growth;
    const Stopwatch watch;
    add_items(cache, std::stoul(arguments[1]), item_bytes);
    return {static_cast<double>(cache.stats().memory_bytes) / items - item_bytes,
            growth.now() / items - item_bytes, 1e6 * watch.seconds() / items};
}

Numbers probe_pack(Arguments arguments) {
    DataCache cache{{.memory_limit = 64 * mib, .directory = arguments[0]}};
    add_items(cache, std::stoul(arguments[1]), 4 * kib);
    cache.close();
    return {std::stod(output_of({"du", "-sB1", "--", arguments[0]})) / (4 * kib) / std::stod(arguments[1])};
}

Numbers probe_churn(Arguments arguments) {
    const Growth growth;
    DataCache cache{
        {.memory_limit = 64 * mib, .directory = arguments[0], .allocation_timeout = std::chrono::minutes{1}}};
    std::atomic<std::int64_t> bytes_left{std::stoll(arguments[1])};

    const auto churn = [&](std::uint32_t seed) {
        std::mt19937 random{seed};
        std::uniform_real_distribution<double> log_size{10, 24};
        while (bytes_left > 0) {
            const auto bytes = static_cast<std::size_t>(std::exp2(log_size(random)));
            bytes_left -= static_cast<std::int64_t>(bytes);
            Owned<std::byte[]> value = cache.alloc<std::byte[]>(bytes);
            std::memset(value.data(), 1, bytes);
            cache.add_persistent({"study", std::to_string(random() % 1000)}, std::move(value));
        }
    };
    {
        const std::array threads{std::jthread{churn, 1}, std::jthread{churn, 2}, std::jthread{churn, 3},
                                 std::jthread{churn, 4}};
    }

    cache.trim();
    return {growth.peak(), growth.now()};
}

Numbers probe_stream(Arguments arguments) {
    const std::uint64_t pieces = std::stoull(arguments[1]) / mib;
    const double gigabytes = static_cast<double>(pieces * mib) / 1e9;
    std::vector<std::uint64_t> piece(mib / sizeof(std::uint64_t), 1);

    const Growth growth;
    DataCache cache{{.memory_limit = 16 * mib, .directory = arguments[0]}};
    const Stopwatch writing;
    StreamWriter writer = cache.open_writer({"study", "volume"}, pieces * mib);
    for (piece.back() = 0; piece.back() < pieces; ++piece.back()) {
        writer.write(std::as_bytes(std::span{piece}));
    }
    writer.commit();
    cache.flush();
    const double write_speed = gigabytes / writing.seconds();

    make_cold(arguments[0]);
    const Stopwatch reading;
    StreamReader reader = cache.open_reader({"study", "volume"});
    for (std::uint64_t number = 0; number < pieces; ++number) {
        const std::size_t size = reader.read(number * mib, std::as_writable_bytes(std::span{piece}));
        require(size == mib && piece.back() == number, "the stream is wrong");
    }
    return {write_speed, gigabytes / reading.seconds(), growth.peak()};
}

Numbers probe_scan(Arguments arguments) {
    const Growth growth;
    const Stopwatch watch;
    DataCache cache{{.memory_limit = 16 * mib, .directory = arguments[0]}};
    cache.wait_for_scan();

    const Stats stats = cache.stats();
    return {static_cast<double>(stats.disk_items), watch.seconds(), static_cast<double>(stats.memory_bytes),
            growth.peak()};
}

}  // namespace

void run_probe(std::span<const std::string> arguments) {
    const std::map<std::string, Numbers (*)(Arguments)> probes{
        {"malloc", probe_malloc},     {"alloc", probe_alloc}, {"touch", probe_touch},
        {"resident", probe_resident}, {"pack", probe_pack},   {"churn", probe_churn},
        {"stream", probe_stream},     {"scan", probe_scan}};

    std::cout.precision(15);
    for (const double number : probes.at(arguments.front())(arguments.subspan(1))) {
        std::cout << number << '\n';
    }
}

}  // namespace datacache::perf
