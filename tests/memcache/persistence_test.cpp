#include <future>
#include <mutex>

#include "tests/memcache/fixtures.hpp"
#include "tests/support/fake_clock.hpp"

using namespace datacache;
using namespace datacache::testing;
using namespace std::chrono_literals;

TEST_CASE("a study three times the budget reads back, and again after a restart") {
    const Disk disk{GENERATE(Io::automatic, Io::portable)};
    const std::size_t budget = GENERATE(1 * mib, 8 * mib);
    const std::size_t size = budget / 16;

    for (const bool first_run : {true, false}) {
        DataCache cache{disk.options(budget)};
        if (first_run) {
            add_series(cache, 48, size);
        }
        for (std::uint32_t number = 0; number < 48; ++number) {
            REQUIRE(holds(cache.get<Bytes>(id(number)), size, number));
        }

        const std::uint64_t items = cache.stats().items;
        CHECK_ERROR(out_of_memory, cache.alloc<Bytes>(3 * budget));
        CHECK(cache.stats().items == items);
        CHECK(cache.stats().peak_memory_bytes <= budget);
        CHECK(cache.stats().io == disk.files->engine());
    }
}

TEST_CASE("only permanent and eternal items outlive the cache") {
    const Disk disk;
    {
        DataCache cache{disk.options()};
        cache.add_persistent(id(0, Persistence::temporary), make(cache, 10));
        cache.trim();
        CHECK(cache.get<Bytes>(id(0, Persistence::temporary)));

        cache.add_persistent(id(1, Persistence::temporary), make(cache, 10));
        cache.add_persistent(id(2), make(cache, 10));
        cache.add_persistent(id(3, Persistence::eternal), make(cache, 10));
        cache.add(id(4), make(cache, 10));
    }
    CHECK(DataCache{disk.options()}.items("study") == std::vector{id(2), id(3, Persistence::eternal)});
}

TEST_CASE("an item is written with no flush, though its thread has gone") {
    const Disk disk;
    DataCache cache{disk.options()};
    std::thread{[&] { cache.add_persistent(id(0), make(cache, mib)); }}.join();
    CHECK(eventually([&] { return cache.info(id(0))->state == ItemState::stored; }));
    CHECK(cache.stats().writes == 1);
}

TEST_CASE("batches of writes are short while gets are reading from the disk") {
    const Disk disk;
    const auto clock = std::make_shared<FakeClock>();
    Gate gate;
    std::atomic<int> largest_batch{0};
    Options options = disk.options(64 * mib);
    options.clock = clock;
    DataCache cache{options};

    add_series(cache, 1, 10);
    cache.flush();
    cache.trim();
    REQUIRE(cache.get<Bytes>(id(0)));
    const bool has_reading_ended = GENERATE(false, true);
    if (has_reading_ended) {
        clock->advance(1s);
    }

    disk.measure_batches(largest_batch, gate);
    cache.add_persistent({"study", "first"}, make(cache, 512 * kib));
    gate.await_arrival();
    add_series(cache, 16, 512 * kib);
    gate.open();
    cache.close();
    CHECK(largest_batch == (has_reading_ended ? 16 : 2));
}

TEST_CASE("adding does not wait for the disk, and writing goes lowest priority first") {
    const Disk disk;
    Gate gate;
    std::mutex mutex;
    std::vector<std::string> order;
    Options options = disk.options();
    options.layout = Layout::distinct;
    DataCache cache{options};

    disk.files->set_hook([&](FileOperation operation, const std::string& path) {
        if (operation == FileOperation::rename) {
            gate.pass();
            const std::lock_guard lock{mutex};
            for (const char* group : {"high", "low", "old", "new"}) {
                if (path.find(std::string{"/"} + group + "/") != std::string::npos) {
                    order.emplace_back(group);
                }
            }
        }
        return 0;
    });
    cache.add_persistent(id(0), make(cache, 10));
    gate.await_arrival();

    // Each fills a batch by itself.
    cache.add_persistent({"high", ""}, make(cache, 2 * mib), {.priority = Priority::high});
    cache.add_persistent({"new", ""}, make(cache, 2 * mib));
    cache.add_persistent({"old", ""}, make(cache, 2 * mib));
    cache.add_persistent({"low", ""}, make(cache, 2 * mib), {.priority = Priority::low});
    REQUIRE(cache.get<Bytes>({"new", ""}));
    CHECK(cache.stats().queued_items == 5);

    gate.open();
    cache.close();
    order.erase(std::unique(order.begin(), order.end()), order.end());
    CHECK(order == std::vector<std::string>{"low", "old", "new", "high"});
}

TEST_CASE("writers that outrun the disk wait, within the budget, and the counters return to zero") {
    const Disk disk;
    const auto source = std::make_shared<CountingSource>();
    Options options = disk.options(4 * mib);
    options.memory_source = source;
    options.allocation_timeout = 1min;
    DataCache cache{options};
    disk.files->set_hook([](FileOperation operation, const std::string&) {
        std::this_thread::sleep_for(operation == FileOperation::write ? 2ms : 0ms);
        return 0;
    });

    CHECK(on_threads(4, [&](std::uint32_t thread) {
              std::mt19937 random{thread};
              for (std::uint32_t round = 0; round < 60; ++round) {
                  const CacheId overwritten = id(static_cast<std::uint32_t>(random() % 12));
                  cache.add_persistent(overwritten, make(cache, 1 + random() % (700 * kib), round));
              }
              return true;
          }) == no_failure);
    CHECK(source->peak_bytes <= 4 * mib);

    cache.remove_group("study");
    cache.trim();
    const Stats stats = cache.stats();
    CHECK(stats.memory_bytes == stats.index_bytes);
    CHECK(stats.items + stats.queued_items + stats.disk_items == 0);
}

TEST_CASE("an old value never resurfaces") {
    const Disk disk;
    Options options = disk.options(4 * mib);
    options.layout = GENERATE(Layout::distinct, Layout::common, Layout::blocked);
    options.disk_quota = 3 * mib;
    const auto is_not_old = [](const Ref<Bytes>& ref) { return !ref || ref.metadata() == "new"; };
    {
        DataCache cache{options};
        cache.add_persistent(id(0), make(cache, 100 * kib, 1), {.metadata = "old"});
        cache.flush();

        SECTION("under one that is memory-only") {
            cache.add(id(0), make(cache, 100 * kib, 2), {.metadata = "new"});
        }
        SECTION("under one that the disk refuses") {
            disk.refuse_writes();
            cache.add_persistent(id(0), make(cache, 100 * kib, 2), {.metadata = "new"});
            CHECK_ERROR(disk_full, cache.flush());
        }
        SECTION("under one that can never fit the quota") {
            cache.add_persistent(id(0), make(cache, 3 * mib + 1, 2), {.metadata = "new"});
            CHECK_ERROR(too_large, cache.flush());
            cache.flush();
        }
        cache.trim();
        CHECK(is_not_old(cache.get<Bytes>(id(0))));
    }

    disk.recover();
    CHECK(is_not_old(DataCache{options}.get<Bytes>(id(0))));
}

TEST_CASE("a removal wins over a write that is queued or under way") {
    const Disk disk;
    Gate gate;
    const bool whole_group = GENERATE(false, true);
    {
        DataCache cache{disk.options()};
        disk.hold(FileOperation::write, gate);
        cache.add_persistent(id(0), make(cache, mib));
        gate.await_arrival();
        cache.add_persistent(id(1), make(cache, mib));

        if (whole_group) {
            cache.remove_group("study");
        } else {
            CHECK(cache.remove(id(0)));
            CHECK(cache.remove(id(1)));
        }
        gate.open();
        CHECK_FALSE(cache.get<Bytes>(id(0)));
        cache.flush();
        CHECK_FALSE(cache.get<Bytes>(id(0)));
    }
    CHECK(DataCache{disk.options()}.groups().empty());
}

TEST_CASE("a flush covers a value that replaced one being written") {
    const Disk disk;
    Gate gate;
    DataCache cache{disk.options()};
    disk.hold(FileOperation::write, gate);
    cache.add_persistent(id(0), make(cache, mib, 1));
    gate.await_arrival();
    cache.add_persistent(id(0), make(cache, mib, 2));

    auto flushed = std::async(std::launch::async, [&] { cache.flush(); });
    gate.open();
    flushed.get();
    CHECK(cache.info(id(0))->state == ItemState::stored);

    Options reading = disk.options();
    reading.read_only = true;
    CHECK(holds(DataCache{reading}.get<Bytes>(id(0)), mib, 2));
}

TEST_CASE("the metadata of an item on disk can be changed in the least budget") {
    const std::size_t size = GENERATE(std::size_t{0}, std::size_t{100}, 80 * kib);
    const Disk disk;
    DataCache cache{disk.options(256 * kib)};
    cache.add_persistent(id(0), make(cache, size, 1));
    cache.flush();
    cache.trim();
    REQUIRE_FALSE(is_resident(cache, id(0)));

    CHECK(cache.set_metadata(id(0), "changed"));
    CHECK(cache.info(id(0))->metadata == "changed");
    CHECK(holds(cache.get<Bytes>(id(0)), size, 1));
}

TEST_CASE("unwritten items leave room to read from a disk that has filled") {
    const std::size_t size = GENERATE(std::size_t{100}, 64 * kib);
    const Disk disk;
    DataCache cache{disk.options(4 * mib)};
    add_series(cache, 8, 256 * kib);
    cache.flush();

    disk.refuse_writes();
    CHECK(mentions(error_of([&] {
                       for (std::uint32_t number = 8; number < 100'000; ++number) {
                           cache.add_persistent(id(number), make(cache, size, number));
                       }
                   }),
                   "writing has failed"));
    for (std::uint32_t number = 0; number < 8; ++number) {
        CHECK(holds(cache.get<Bytes>(id(number)), 256 * kib, number));
    }
    disk.recover();
}

TEST_CASE("a failing disk is reported, loses nothing, and is written to again when it recovers") {
    const auto [error_number, code] =
        GENERATE(std::pair{ENOSPC, ErrorCode::disk_full}, std::pair{EIO, ErrorCode::io_error},
                 std::pair{EROFS, ErrorCode::read_only});
    const Disk disk;
    std::atomic<ErrorCode> heard{};
    Options options = disk.options(4 * mib);
    options.on_error = [&](const Error& error) { heard = error.code(); };
    DataCache cache{options};

    disk.refuse_writes(error_number);
    add_series(cache, 3, mib);
    CHECK(error_code_of([&] { cache.flush(); }) == code);
    CHECK(heard == code);
    CHECK(mentions(error_of([&] { return cache.alloc<Bytes>(mib); }), "writing has failed"));
    cache.trim();
    CHECK(holds(cache.get<Bytes>(id(0)), mib, 0));

    disk.recover();
    SECTION("by itself") {
        CHECK(eventually([&] { return cache.stats().queued_items == 0; }));
    }
    SECTION("for an allocation") {
        CHECK(cache.alloc<Bytes>(mib));
    }
    cache.flush();
    cache.trim();
    for (std::uint32_t number = 0; number < 3; ++number) {
        CHECK(holds(cache.get<Bytes>(id(number)), mib, number));
    }
}

TEST_CASE("after a failed sync the data is written again") {
    const Disk disk;
    DataCache cache{disk.options()};
    const std::size_t size = GENERATE(1 * kib, 1 * mib);
    std::atomic<bool> failing{true};
    std::atomic<int> later_writes{0};
    disk.files->set_hook([&](FileOperation operation, const std::string&) {
        later_writes += operation == FileOperation::write && !failing ? 1 : 0;
        return operation == FileOperation::sync && failing ? EIO : 0;
    });

    cache.add_persistent(id(0), make(cache, size, 1));
    CHECK_ERROR(io_error, cache.flush());
    failing = false;
    cache.trim();
    CHECK(later_writes > 0);
    CHECK(holds(cache.get<Bytes>(id(0)), size, 1));
    cache.close();
    disk.recover();
}

TEST_CASE("a group's removal that fails does not take later items with it") {
    const Disk disk;
    DataCache cache{disk.options()};
    add_series(cache, 2, mib);
    cache.trim();

    disk.files->set_hook([](FileOperation operation, const std::string&) {
        return operation == FileOperation::remove || operation == FileOperation::rename ? EIO : 0;
    });
    cache.remove_group("study");
    cache.add_persistent(id(5), make(cache, 10, 5));
    CHECK_ERROR(io_error, cache.flush());
    CHECK_FALSE(cache.get<Bytes>(id(0)));

    disk.recover();
    cache.flush();
    cache.trim();
    CHECK(cache.items("study") == std::vector{id(5)});
}

TEST_CASE("writing resumes after the directory vanishes") {
    const TempDirectory parent;
    Options options = in_memory();
    options.directory = parent.path() / "a" / "b";
    {
        DataCache cache{options};
        add_series(cache, 2, 10);
        cache.trim();
        cache.wait_for_scan();

        std::filesystem::rename(parent.path() / "a", parent.path() / "gone");
        std::filesystem::remove_all(parent.path() / "gone");
        cache.add_persistent(id(7), make(cache, 10, 7));
        CHECK(eventually([&] { return !error_of([&] { cache.flush(); }); }));
    }
    CHECK(holds(DataCache{options}.get<Bytes>(id(7)), 10, 7));
}

TEST_CASE("close throws what could not be written, and a destructor reports it") {
    const Disk disk;
    std::atomic<int> reports{0};
    Options options = disk.options();
    options.on_error = [&](const Error&) {
        ++reports;
        throw std::runtime_error{"ignored"};
    };

    DataCache cache{options};
    disk.refuse_writes();
    add_series(cache, 1, 10);
    CHECK_ERROR(disk_full, cache.close());

    disk.recover();
    reports = 0;
    {
        DataCache again{options};
        disk.refuse_writes();
        add_series(again, 1, 10);
    }
    CHECK(reports > 0);
}

TEST_CASE("on_error may call the cache, but not wait for the writer") {
    const Disk disk;
    std::atomic<DataCache*> self{nullptr};
    std::atomic<bool> as_expected{false};
    Options options = disk.options();
    options.on_error = [&](const Error&) {
        if (DataCache* const cache = self.exchange(nullptr)) {
            as_expected = error_code_of([&] { cache->flush(); }) == ErrorCode::would_deadlock &&
                          error_code_of([&] { cache->close(); }) == ErrorCode::would_deadlock &&
                          cache->get<Bytes>(id(0)) && cache->add(id(1), make(*cache, 10));
        }
    };
    DataCache cache{options};
    self = &cache;

    disk.refuse_writes();
    add_series(cache, 1, 10);
    CHECK_ERROR(disk_full, cache.flush());
    CHECK(as_expected);
    disk.recover();
}

TEST_CASE("a second writer is refused, and a reader sees what was flushed") {
    const Disk disk;
    DataCache writer{disk.options()};
    add_series(writer, 2, 10);
    writer.flush();
    CHECK_ERROR(directory_in_use, DataCache{disk.options()}.stats());

    Options options = disk.options();
    options.read_only = true;
    DataCache reader{options};
    CHECK(holds(reader.get<Bytes>(id(1)), 10, 1));
    CHECK_ERROR(read_only, reader.add_persistent(id(0), make(reader, 1)));
    CHECK_ERROR(read_only, reader.add(id(0), make(reader, 1)));
    CHECK_ERROR(read_only, reader.remove(id(0)));
    CHECK_ERROR(read_only, reader.remove_group("study"));
    CHECK_ERROR(read_only, reader.set_metadata(id(0), "x"));

    CHECK(reader.add(reader.create_id(), make(reader, 1)));
    CHECK(reader.get_or_load<Bytes>(id(9), [&] { return make(reader, 1); }));
    reader.close();
    CHECK_FALSE(writer.contains(id(9)));
}

TEST_CASE("a memory hit keeps a group from the sweep, and release_group gives it up") {
    const Disk disk;
    Options options = disk.options(64 * mib);
    options.disk_quota = 8 * mib;
    options.disk_low_mark = 0.95;
    Options reading = options;
    reading.read_only = true;
    DataCache cache{options};
    const auto add_group = [&](const char* group) {
        cache.add_persistent({group, "slice"}, make(cache, 2 * mib));
    };
    for (const char* group : {"read", "idle"}) {
        add_group(group);
        cache.flush();
    }

    REQUIRE(cache.get<Bytes>({"read", "slice"}));
    add_group("released");
    cache.release_group("released");
    cache.flush();

    for (const auto& [added, swept] : {std::pair{"new", "released"}, std::pair{"newer", "idle"}}) {
        add_group(added);
        cache.flush();
        cache.sweep();
        CHECK(DataCache{reading}.items(swept).empty());
    }
    CHECK(DataCache{reading}.groups() == std::vector<std::string>{"new", "newer", "read"});
}

TEST_CASE("a change of metadata that the disk refuses does not cost the item") {
    const Disk disk;
    const std::size_t size = GENERATE(1 * kib, 1 * mib);
    {
        DataCache cache{disk.options()};
        cache.add_persistent(id(0), make(cache, size, 1));
        cache.flush();

        disk.refuse_writes();
        cache.set_metadata(id(0), "new");
        cache.set_priority(id(0), Priority::high);
        CHECK_ERROR(disk_full, cache.close());
    }

    disk.recover();
    CHECK(holds(DataCache{disk.options()}.get<Bytes>(id(0)), size, 1));
}

TEST_CASE("items can be removed from a cache that is above its limit") {
    const Disk disk;
    Options options = disk.options();
    options.eviction = Eviction::none;
    DataCache cache{options};
    add_series(cache, 6, mib);
    cache.flush();
    cache.set_memory_limit(2 * mib);

    CHECK(cache.remove(id(0)));
    cache.remove_group("study");
    CHECK(cache.alloc<Bytes>(mib));
}

TEST_CASE("a flush that races with a group's removal and with closing ends") {
    for (int round = 0; round < 20; ++round) {
        const Disk disk;
        DataCache cache{disk.options()};
        add_series(cache, 1, 10);
        cache.flush();

        cache.remove_group("study");
        auto flushing = std::async(std::launch::async, [&] { return error_code_of([&] { cache.flush(); }); });
        cache.close();
        CHECK(flushing.get().value_or(ErrorCode::closed) == ErrorCode::closed);
    }
}
