#include <future>
#include <latch>
#include <list>
#include <stdexcept>

#include "tests/remote/redis/workstation.hpp"

namespace datacache::testing {
namespace {

/// Starts a load that waits at the gate, and returns once it has come there.
std::future<std::int64_t> load_behind(Gate& gate, Workstation& station, std::int64_t value) {
    std::future<std::int64_t> result = std::async(std::launch::async, [&gate, &station, value] {
        return Workstation::value_of(station.shared.get_or_load<std::int64_t[]>(slice, [&] {
            gate.pass();
            return value > 0 ? station.number(value) : throw std::runtime_error{"the decoder failed"};
        }));
    });
    gate.await_arrival();
    return result;
}

std::future<std::int64_t> start_load(Workstation& station, std::int64_t value) {
    return std::async(std::launch::async, [&station, value] { return station.get_or_load(slice, value); });
}

TEST_CASE("a load fills both levels, with its options") {
    const RedisServer server;
    Workstation first{server.url()};
    CHECK_FALSE(first.shared.get_or_load<float[]>(slice, [] { return Owned<float[]>{}; }));
    CHECK(server.call({"DBSIZE"}) == "0");

    const auto loader = [&] { return Loaded<std::int64_t[]>{first.number(1), {.metadata = "512x512"}}; };
    CHECK(first.shared.get_or_load<std::int64_t[]>(slice, loader).metadata() == "512x512");
    CHECK(first.get_or_load(slice, 2) == 1);
    CHECK(first.shared.stats().local_hits == 1);
    CHECK(first.shared.stats().loads == 2);

    CHECK(server.call({"PTTL", slice_key}) == "-1");
    CHECK(Workstation{server.url()}.shared.get_any(slice).metadata() == "512x512");
}

TEST_CASE("when threads and machines miss together, one loads") {
    const RedisServer server;
    Workstation first{server.url()};
    Workstation second{server.url()};
    Gate gate;
    std::list<std::future<std::int64_t>> reads;
    reads.push_back(load_behind(gate, first, 1));
    for (int thread = 0; thread < 8; ++thread) {
        reads.push_back(start_load(thread % 2 == 0 ? first : second, 2));
    }
    CHECK(eventually([&] { return second.shared.stats().lease_waits > 0; }));
    CHECK(second.get(slice) == 0);
    CHECK(second.shared.items("study").empty());
    gate.open();

    for (std::future<std::int64_t>& read : reads) {
        CHECK(read.get() == 1);
    }
    CHECK(first.shared.stats().loads == 1);
    CHECK(second.shared.stats().loads == 0);
    CHECK(second.shared.stats().damaged == 0);
}

TEST_CASE("a loader that throws gives up its lease") {
    const RedisServer server;
    Workstation first{server.url()};
    Workstation second{server.url()};
    Gate gate;
    std::future<std::int64_t> failing = load_behind(gate, first, 0);
    std::future<std::int64_t> waiting = start_load(second, 2);
    CHECK(eventually([&] { return second.shared.stats().lease_waits > 0; }));
    gate.open();

    CHECK_THROWS_AS(failing.get(), std::runtime_error);
    CHECK(waiting.get() == 2);
    CHECK(first.get_or_load(slice, 3) == 2);
}

TEST_CASE("a lease is renewed while its holder lives, and expires when it dies") {
    const RedisServer server;
    ChildProcess holder{[&] {
        Workstation station{server.url() + "?lease_time=1s"};
        Gate never_opened;
        return static_cast<int>(load_behind(never_opened, station, 1).get());
    }};
    REQUIRE(eventually([&] { return server.figure("cmdstat_eval:calls=") >= 3; }));

    holder.kill();
    Workstation heir{server.url()};
    CHECK(heir.get_or_load(slice, 2) == 2);
    CHECK(Workstation{server.url()}.get(slice) == 2);
}

TEST_CASE("a read waits no longer than lease_wait for a loader that hangs") {
    const RedisServer server;
    Workstation slow{server.url()};
    Workstation impatient{server.url() + "?lease_wait=20ms"};
    Gate gate;
    std::future<std::int64_t> load = load_behind(gate, slow, 1);
    CHECK(impatient.get_or_load(slice, 2) == 2);
    gate.open();
    CHECK(load.get() == 1);
    CHECK(impatient.get(slice) == 1);
}

TEST_CASE("a put or remove made during a load wins") {
    const RedisServer server;
    Workstation loading{server.url()};
    Workstation other{server.url()};
    Workstation& writer = GENERATE(false, true) ? loading : other;
    const std::int64_t winner = GENERATE(0, 2);

    Gate gate;
    std::future<std::int64_t> load = load_behind(gate, loading, 1);
    if (winner == 0) {
        CHECK_FALSE(writer.shared.remove(slice));
    } else {
        writer.put(slice, winner, Version::none);
    }
    gate.open();
    CHECK(load.get() == 1);
    CHECK(loading.get(slice) == winner);
    CHECK(other.get(slice) == winner);
}

TEST_CASE("a loader may use the MasterLocal, but not wait for its own load") {
    const RedisServer server;
    Workstation station{server.url() + "?connections=1"};
    const auto loader = [&] {
        CHECK(station.get(slice) == 0);
        CHECK_ERROR(would_deadlock, station.get_or_load(slice, 9));
        return station.number(station.get_or_load({"study", "header"}, 4) + 1);
    };
    CHECK(station.shared.get_or_load<std::int64_t[]>(slice, loader)[0] == 5);
}

/// Runs `through_master` and a load of the cache's own side by side. Each is given a step that needs the
/// other. Returns whether either was told that it would deadlock.
bool refuses_cycle(Workstation& station,
                   const std::function<void(const std::function<void()>&)>& through_master,
                   const std::function<void()>& needing_master) {
    const CacheId header{"study", "header"};
    std::latch both_begun{2};
    std::atomic<bool> refused{false};
    const auto step = [&](const std::function<void()>& call) {
        both_begun.arrive_and_wait();
        if (error_code_of(call) == ErrorCode::would_deadlock) {
            refused = true;
        }
    };

    std::future<void> local = std::async(std::launch::async, [&] {
        static_cast<void>(station.cache.get_or_load<std::int64_t[]>(header, [&] {
            step(needing_master);
            return station.number(1);
        }));
    });
    through_master([&] {
        step([&] {
            static_cast<void>(
                station.cache.get_or_load<std::int64_t[]>(header, [&] { return station.number(2); }));
        });
    });
    local.get();
    return refused;
}

TEST_CASE("a shared load and a local one that need each other do not hang") {
    const RedisServer server;
    Workstation station{server.url()};
    const auto load = [&](const std::function<void()>& step) {
        static_cast<void>(station.shared.get_or_load<std::int64_t[]>(slice, [&] {
            step();
            return station.number(3);
        }));
    };
    CHECK(refuses_cycle(station, load, [&] { station.get_or_load(slice, 4); }));
    CHECK(station.get(slice) == 3);
}

TEST_CASE("a listener that runs on the last connection and a load that needs it do not hang") {
    const RedisServer server;
    Workstation writer{server.url()};
    Owned<std::byte[]> large = writer.cache.alloc<std::byte[]>(6 << 20);
    std::ranges::fill(large, std::byte{1});
    writer.shared.put(slice, std::move(large));

    Workstation station{server.url() + "?connections=1"};
    Owned<std::byte[]> in_the_way = station.cache.alloc<std::byte[]>(12 << 20);
    const auto fetch = [&](const std::function<void()>& step) {
        const Registration listener = station.cache.add_memory_listener([&](std::uint64_t) {
            step();
            in_the_way.reset();
            return std::uint64_t{12} << 20;
        });
        CHECK(station.shared.get<std::byte[]>(slice));
    };
    CHECK(refuses_cycle(station, fetch, [&] { station.get({"study", "other"}); }));
}

TEST_CASE("several processes that increment one versioned counter lose no update") {
    const RedisServer server;
    constexpr int process_count = 4;
    constexpr int increments = 50;
    const auto increment = [&] {
        Workstation station{server.url() + "?versioned=true"};
        server.call({"INCR", "ready"});
        const bool is_started =
            eventually([&] { return std::stoi(server.call({"GET", "ready"})) == process_count; });

        for (int done = 0; done < increments;) {
            const auto [ref, version] = station.shared.get_versioned<std::int64_t[]>(slice);
            const std::int64_t next = Workstation::value_of(ref) + 1;
            const std::optional<ErrorCode> failure =
                error_code_of([&] { return station.put(slice, next, version); });
            if (failure && failure != ErrorCode::version_conflict) {
                return 1;
            }
            done += failure ? 0 : 1;
        }
        return is_started ? 0 : 2;
    };

    std::list<ChildProcess> processes;
    for (int process = 0; process < process_count; ++process) {
        processes.emplace_back(increment);
    }
    for (ChildProcess& process : processes) {
        CHECK(process.wait() == 0);
    }
    CHECK(Workstation{server.url()}.get(slice) == process_count * increments);
}

}  // namespace
}  // namespace datacache::testing
