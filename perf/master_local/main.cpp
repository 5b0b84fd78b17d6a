// Measures MasterLocal beside a plain cache and bare hiredis, over loopback to a redis-server of its own.

#include <hiredis.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <ctime>
#include <functional>
#include <memory>
#include <stdexcept>
#include <string>
#include <thread>
#include <vector>

#include <datacache/master_local.hpp>

#include "tests/remote/redis/redis_server.hpp"

namespace datacache {
namespace {

using Stopwatch = std::chrono::steady_clock;
using testing::RedisServer;

/// Does one round of work, and returns the seconds that each operation took.
using Trial = std::function<double()>;

struct Effort {
    int rounds = 11;
    std::size_t divisor = 1;

    [[nodiscard]] std::size_t of(std::size_t count) const {
        return std::max<std::size_t>(count / divisor, 2);
    }
};

void require(bool condition, const char* what) {
    if (!condition) {
        throw std::runtime_error{what};
    }
}

double seconds_since(Stopwatch::time_point start) {
    return std::chrono::duration<double>(Stopwatch::now() - start).count();
}

/// What this thread has run for, which a busy machine distorts far less than the time that has passed.
std::int64_t thread_nanoseconds() {
    timespec time{};
    ::clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
    return std::int64_t{time.tv_sec} * 1'000'000'000 + time.tv_nsec;
}

double quantile(std::vector<double> samples, double part) {
    std::ranges::sort(samples);
    return samples[static_cast<std::size_t>(part * static_cast<double>(samples.size() - 1))];
}

/// The median.
template <class Operation>
double seconds_each(std::size_t count, const Operation& operation) {
    std::vector<double> times(count);
    for (std::size_t index = 0; index < count; ++index) {
        const Stopwatch::time_point start = Stopwatch::now();
        operation(index);
        times[index] = seconds_since(start);
    }
    return quantile(times, 0.5);
}

/// The median, and the quartiles.
std::string summary(const std::vector<double>& seconds) {
    const bool is_short = quantile(seconds, 0.5) < 1e-6;
    const double scale = is_short ? 1e9 : 1e6;
    std::array<char, 96> text{};
    std::snprintf(text.data(), text.size(), "%.1f %s (%.1f to %.1f)", quantile(seconds, 0.5) * scale,
                  is_short ? "ns" : "us", quantile(seconds, 0.25) * scale, quantile(seconds, 0.75) * scale);
    return text.data();
}

void compare(const std::string& work, const char* peer_name, int rounds, const Trial& ours,
             const Trial& peer) {
    std::vector<double> our_times;
    std::vector<double> peer_times;
    ours();
    peer();
    for (int round = 0; round < rounds; ++round) {
        our_times.push_back(ours());
        peer_times.push_back(peer());
    }
    std::printf("| %s | %s | %s | %s | %.2f x |\n", work.c_str(), summary(our_times).c_str(), peer_name,
                summary(peer_times).c_str(), quantile(our_times, 0.5) / quantile(peer_times, 0.5));
    std::fflush(stdout);
}

/// hiredis, with nothing on top.
class BareClient {
public:
    explicit BareClient(const RedisServer& server)
        : context_{redisConnect("127.0.0.1", std::stoi(server.port())), redisFree} {
        require(context_ && context_->err == 0, "hiredis cannot connect");
    }

    std::size_t get(const std::string& key) {
        return length_of(redisCommand(context_.get(), "GET %s", key.c_str()));
    }

    void set(const std::string& key, const std::string& value) {
        length_of(redisCommand(context_.get(), "SET %s %b", key.c_str(), value.data(), value.size()));
    }

private:
    static std::size_t length_of(void* answer) {
        const std::unique_ptr<void, void (*)(void*)> owner{answer, freeReplyObject};
        const auto* const reply = static_cast<const redisReply*>(answer);
        require(reply != nullptr && reply->type != REDIS_REPLY_ERROR, "a hiredis command failed");
        return reply->len;
    }

    std::unique_ptr<redisContext, void (*)(redisContext*)> context_;
};

struct Station {
    explicit Station(const RedisServer& server, const std::string& query = "")
        : shared{cache, server.url() + "?timeout=60s&max_staleness=60s&" + query} {}

    void put(const CacheId& id, std::size_t size_bytes, int fill = 1) {
        Owned<std::byte[]> bytes = cache.alloc<std::byte[]>(size_bytes);
        std::memset(bytes.data(), fill, size_bytes);
        shared.put(id, std::move(bytes));
    }

    DataCache cache{Options{.memory_limit = 256 << 20, .watch_pressure = false}};
    MasterLocal shared;
};

std::vector<CacheId> make_ids(const std::string& group, std::size_t count) {
    std::vector<CacheId> ids;
    ids.reserve(count);
    for (std::size_t index = 0; index < count; ++index) {
        ids.emplace_back(group, std::to_string(index));
    }
    return ids;
}

template <class Level>
Trial hits_on(Level& level, const std::vector<CacheId>& ids, std::size_t count, std::size_t thread_count) {
    return [&level, &ids, count, thread_count] {
        std::atomic<std::size_t> hits = 0;
        std::atomic<std::int64_t> nanoseconds = 0;
        const auto read = [&](std::size_t seed) {
            const std::int64_t start = thread_nanoseconds();
            std::size_t found = 0;
            std::uint64_t random = seed;
            for (std::size_t done = 0; done < count; ++done) {
                random = random * 6364136223846793005U + 1442695040888963407U;
                found += level.template get<std::byte[]>(ids[(random >> 32) * ids.size() >> 32]) ? 1U : 0U;
            }
            nanoseconds += thread_nanoseconds() - start;
            hits += found;
        };

        std::vector<std::jthread> threads;
        threads.reserve(thread_count);
        for (std::size_t seed = 1; seed <= thread_count; ++seed) {
            threads.emplace_back(read, seed);
        }
        threads.clear();
        require(hits == count * thread_count, "a hit missed");
        return static_cast<double>(nanoseconds) / 1e9 / static_cast<double>(hits);
    };
}

void measure_local_hits(const RedisServer& server, const Effort& effort) {
    Station station{server};
    const std::vector<CacheId> ids = make_ids("hits", effort.of(10'000));
    for (const CacheId& id : ids) {
        station.put(id, 64);
    }
    for (const std::size_t threads : {1U, 2U}) {
        const std::size_t count = effort.of(200'000);
        compare("Local hit, " + std::to_string(ids.size()) + " items, " +
                    (threads == 1 ? "1 thread" : "2 threads"),
                "DataCache::get", 5 * effort.rounds, hits_on(station.shared, ids, count, threads),
                hits_on(station.cache, ids, count, threads));
    }
    require(station.shared.stats().master_hits == 0, "a local hit asked the master");
}

void measure_transfers(const RedisServer& server, const Effort& effort, std::size_t size_bytes,
                       std::size_t count) {
    const std::string size_name = std::to_string(size_bytes >> 10) + " KiB";
    const std::vector<CacheId> ids = make_ids("transfers", effort.of(count));
    const std::string value(size_bytes, 'v');
    const auto bare_key = [](std::size_t index) { return "bare:" + std::to_string(index); };
    BareClient bare{server};
    {
        Station writer{server};
        compare(
            "Put, " + size_name, "hiredis SET", effort.rounds,
            [&] {
                return seconds_each(ids.size(),
                                    [&](std::size_t index) { writer.put(ids[index], size_bytes); });
            },
            [&] {
                return seconds_each(ids.size(), [&](std::size_t index) { bare.set(bare_key(index), value); });
            });
    }

    Station reader{server};
    const auto read_ours = [&](std::size_t index) {
        require(reader.shared.get<std::byte[]>(ids[index]).size() == size_bytes, "a master hit missed");
    };
    const auto read_bare = [&](std::size_t index) {
        require(bare.get(bare_key(index)) == size_bytes, "GET missed");
    };
    const Trial master_hits = [&] {
        reader.cache.remove_group("transfers");
        return seconds_each(ids.size(), read_ours);
    };
    const Trial bare_gets = [&] { return seconds_each(ids.size(), read_bare); };
    compare("Master hit, " + size_name, "hiredis GET", effort.rounds, master_hits, bare_gets);
    require(reader.shared.stats().local_hits == 0, "a master hit was local");
}

/// From just before another client's SET until a read no longer gives the old copy.
void measure_invalidation(const RedisServer& server, const Effort& effort) {
    Station reader{server};
    BareClient bare{server};
    const CacheId id{"events", "item"};
    std::vector<double> delays;

    const Trial invalidation = [&] {
        reader.put(id, 64);
        const std::uint64_t heard = reader.shared.stats().invalidations;
        const Stopwatch::time_point start = Stopwatch::now();
        bare.set("datacache:item:events:item", "changed");
        while (reader.shared.stats().invalidations == heard) {
            require(seconds_since(start) < 60, "no invalidation came");
            std::this_thread::yield();
        }
        delays.push_back(seconds_since(start));
        require(!reader.shared.get_any(id), "the old copy is still in use");
        return delays.back();
    };
    const Trial round_trip = [&] {
        return seconds_each(1, [&](std::size_t) { bare.set("bare", "changed"); });
    };
    compare("Another client's SET, until our copy is out of use", "hiredis SET",
            static_cast<int>(effort.of(1000)), invalidation, round_trip);
    std::printf("\nThe 99th percentile of that delay: %.0f us.\n", quantile(delays, 0.99) * 1e6);
}

/// What the master spends, by its own account.
void measure_master_costs(const RedisServer& server, const Effort& effort) {
    const auto cpu_seconds = [&] {
        const std::string info = server.call({"INFO", "cpu"});
        const auto figure = [&](const std::string& label) {
            return std::stod(info.substr(info.find(label) + label.size()));
        };
        return figure("used_cpu_sys:") + figure("used_cpu_user:");
    };
    const auto report = [&](const char* work, std::size_t count,
                            const std::function<void(std::size_t)>& operation) {
        const double before = cpu_seconds();
        seconds_each(count, operation);
        std::printf("The master's CPU time for %s: %.0f us.\n", work,
                    (cpu_seconds() - before) / static_cast<double>(count) * 1e6);
    };

    server.call({"FLUSHALL"});
    Station station{server};
    const std::vector<CacheId> ids = make_ids("costs", effort.of(100));
    const auto load = [&](std::size_t index) {
        const auto loader = [&] { return station.cache.alloc<std::byte[]>(512 << 10); };
        static_cast<void>(station.shared.get_or_load<std::byte[]>(ids[index], loader));
    };
    report("a load of 512 KiB", ids.size(), load);
    report("a master hit of 512 KiB", 5 * ids.size(), [&](std::size_t index) {
        station.cache.remove(ids[index % ids.size()]);
        load(index % ids.size());
    });
    report("a heartbeat", effort.of(300), [&](std::size_t) { station.shared.sync(); });

    const std::vector<CacheId> absent =
        make_ids("1.2.840.113619.2.55.3.604688119.969.1268071029.320", effort.of(5'000));
    const auto before = static_cast<double>(server.figure("used_memory:"));
    for (const CacheId& id : absent) {
        static_cast<void>(station.shared.get_any(id));
    }
    std::printf(
        "The master's memory for a key that one client tracks: %.0f bytes.\n",
        (static_cast<double>(server.figure("used_memory:")) - before) / static_cast<double>(absent.size()));
}

void run_master_benchmark(const Effort& effort) {
    const RedisServer server;
    std::printf("Medians, with the quartiles in brackets. A ratio is our time over the peer's.\n\n");
    std::printf("| Work | MasterLocal | Peer | Its time | Ratio |\n|---|---|---|---|---|\n");
    measure_local_hits(server, effort);
    measure_transfers(server, effort, 4 << 10, 200);
    measure_transfers(server, effort, 512 << 10, 30);
    measure_invalidation(server, effort);
    measure_master_costs(server, effort);

    std::array<double, 1> load{};
    if (::getloadavg(load.data(), 1) == 1) {
        std::printf("Load average: %.1f, on %u cores.\n", load[0], std::thread::hardware_concurrency());
    }
}

}  // namespace
}  // namespace datacache

int main(int argc, char** argv) {
    const bool is_quick = argc == 2 && std::string_view{argv[1]} == "--quick";
    if (argc > 1 && !is_quick) {
        std::fprintf(stderr, "usage: datacache_bench_master [--quick]\n");
        return 2;
    }
    try {
        datacache::run_master_benchmark(is_quick ? datacache::Effort{3, 50} : datacache::Effort{});
    } catch (const std::exception& error) {
        std::fprintf(stderr, "datacache_bench_master: %s\n", error.what());
        return 1;
    }
    return 0;
}
