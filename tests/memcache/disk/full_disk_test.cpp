// A cache at its quota, and on volumes that are small, short of descriptors or slow to count.

#include <cerrno>
#include <filesystem>

#include "tests/memcache/disk/test_volume.hpp"
#include "tests/support/catch.hpp"

namespace datacache::testing {
namespace {

using namespace std::chrono_literals;

}  // namespace

TEST_CASE("the quota holds on a file system that reports its blocks late") {
    TestDisk disk{EACH_LAYOUT()};
    TestVolume::under(disk)->reports_blocks_late = true;
    disk.options.disk_quota = mib;
    disk.options.blocked_file_size = 0;

    for (std::size_t first = 0; first < 200; first += 10) {
        disk.put_numbered(first, 10, 16 * kib);
        disk.settle();
        REQUIRE(disk.du() <= disk.options.disk_quota + disk.reserve_bytes());
        REQUIRE(disk.stats().disk_bytes + disk.reserve_bytes() + 32 * kib >= disk.du());
    }
    CHECK(disk.has(numbered(199)));
}

TEST_CASE("after a crash, upkeep syncs the file system before it changes anything") {
    TestDisk disk{EACH_LAYOUT()};
    disk.put({{.id = numbered(0), .value = "brief", .expiry = 1h}});
    disk.close();
    write_file(disk.path("v2/lock"), "a process that was killed");
    disk.clock->advance(2h);
    static_cast<void>(disk.store());

    bool has_synced = false;
    std::size_t early_changes = 0;
    disk.files->set_hook([&](FileOperation operation, const std::string&) {
        has_synced |= operation == FileOperation::sync_all;
        const bool is_change = operation == FileOperation::write || operation == FileOperation::remove;
        early_changes += is_change && !has_synced ? 1U : 0U;
        return 0;
    });

    SECTION("in the background") {
        disk.settle();
    }
    SECTION("for a caller who waits for the scan") {
        disk.store().finish_scan();
    }
    SECTION("at close, for what a read found expired") {
        CHECK_FALSE(disk.has(numbered(0)));
    }
    disk.close();
    disk.heal();

    CHECK(has_synced);
    CHECK(early_changes == 0);
}

TEST_CASE("a disk that fills before the quota sweeps nothing, and its error names min_free_disk") {
    TestDisk disk{GENERATE(Layout::distinct, Layout::common)};
    TestVolume::under(disk)->capacity_bytes = 256 * kib;
    disk.put_numbered(0, 10, 16 * kib);

    const bool is_stream = GENERATE(false, true);
    const std::optional<Error> error = error_of([&] {
        is_stream ? static_cast<void>(disk.stream(numbered(10), mib)) : disk.put_numbered(10, 10, 16 * kib);
    });
    REQUIRE(error);
    CHECK(error->code() == ErrorCode::disk_full);
    CHECK(std::string_view{error->what()}.find("min_free_disk") != std::string_view::npos);

    disk.settle();
    CHECK(disk.stats().swept == 0);
    CHECK(disk.get(numbered(0)) == noise(16 * kib, 0));
}

TEST_CASE("a blocked file of the default size fits the disk, and keeps its size as the disk fills") {
    TestDisk disk{Layout::blocked};
    const std::shared_ptr<TestVolume> volume = TestVolume::under(disk);
    volume->capacity_bytes = 4 * mib;
    disk.options.blocked_file_size = 0;
    disk.options.min_free_disk = GENERATE(std::size_t{0}, 3 * mib);

    disk.put_numbered(0, 100, 4 * kib);
    const std::uintmax_t size = std::filesystem::file_size(disk.path("v2/blocked.data"));
    CHECK(size <= (4 * mib - disk.options.min_free_disk) / 2);

    disk.close();
    volume->capacity_bytes = disk.du() + disk.options.min_free_disk + 64 * kib;
    disk.put_numbered(100, 1, 4 * kib);
    CHECK(std::filesystem::file_size(disk.path("v2/blocked.data")) == size);
    CHECK(disk.items("g").size() == 101);
    CHECK(disk.files_in("v2/perm").empty());
}

TEST_CASE("a sweep does not empty the cache for a mark that it cannot reach") {
    TestDisk disk{GENERATE(Layout::distinct, Layout::common)};
    disk.options.disk_quota = 2 * mib;
    for (const char* group : {"a", "b", "c", "d", "e"}) {
        disk.put(numbered(0, group), "tiny");
    }

    const std::string value = noise(1900 * kib, 0);
    if (GENERATE(false, true)) {
        const TestStream stream = disk.stream(numbered(0), value.size());
        stream.append(value);
        disk.settle();
        stream.commit();
    } else {
        disk.put(numbered(0), value);
    }
    disk.settle();
    CHECK(disk.get(numbered(0, "a")) == "tiny");
    disk.store().sweep();

    CHECK(disk.stats().swept == 0);
    CHECK((disk.get(numbered(0)) == value));

    disk.store().release_group("g");
    disk.settle();
    CHECK(disk.groups() == std::set<std::string>{"a", "b", "c", "d", "e"});
}

TEST_CASE("a block that is replaced by a file beside the blocked file is kept") {
    TestDisk disk{Layout::blocked};
    disk.options.disk_quota = 2 * mib;
    disk.options.blocked_file_size = 0;
    for (const char* group : {"a", "b", "c", "d", "e"}) {
        disk.put(numbered(0, group), "tiny");
    }

    for (std::uint64_t version = 0; version < 3; ++version) {
        disk.put(numbered(0), noise(830 * kib, version));
        disk.settle();
        CHECK((disk.get(numbered(0)) == noise(830 * kib, version)));
    }
    CHECK(disk.stats().swept == 0);
}

TEST_CASE("one group at its quota writes little more than it takes in") {
    constexpr std::size_t length = 4 * kib;
    constexpr std::size_t count = 3000;
    TestDisk disk;
    const std::shared_ptr<TestVolume> volume = TestVolume::under(disk);
    disk.options.disk_quota = 2 * mib;

    // Batches and steps of upkeep take turns, as they do under a steady load.
    for (std::size_t first = 0; first < count; first += 10) {
        disk.put_numbered(first, 10, length);
        disk.store().maintain();
        REQUIRE(disk.stats().disk_bytes <= disk.options.disk_quota);
    }
    CHECK(volume->written_bytes <= count * length * 5 / 4);
    CHECK(disk.stats().disk_items >= disk.options.disk_quota / 2 / length);
    CHECK(disk.has(numbered(count - 1)));
}

TEST_CASE("an item's old record does not count against its replacement") {
    TestDisk disk{GENERATE(Layout::distinct, Layout::common)};
    disk.options.disk_quota = 2 * mib;
    for (const char* group : {"a", "b", "c", "d", "e"}) {
        disk.put(numbered(0, group), "tiny");
    }

    const bool is_stream = GENERATE(false, true);
    for (std::uint64_t version = 0; version < 3; ++version) {
        const std::string value = noise(mib, version);
        if (is_stream && version != 0) {
            const TestStream stream = disk.stream(numbered(0), value.size());
            stream.append(value);
            disk.settle();
            stream.commit();
        } else {
            disk.put(numbered(0), value);
        }
        CHECK(disk.stats().disk_bytes <= disk.options.disk_quota);
        disk.settle();
        CHECK((disk.get(numbered(0)) == value));
    }
    CHECK(disk.stats().swept == 0);
    CHECK(disk.stats().disk_bytes == disk.du("v2/perm"));
}

TEST_CASE("a replacement that is larger than its old record sweeps for the difference") {
    TestDisk disk;
    disk.options.disk_quota = 2 * mib;
    disk.options.disk_high_mark = 1;
    for (const char* group : {"a", "b", "c", "d", "e"}) {
        disk.put(numbered(0, group), noise(160 * kib, 0));
    }
    disk.put(numbered(0), noise(mib, 0));
    disk.put(numbered(0), noise(1300 * kib, 1));

    CHECK(disk.stats().disk_bytes <= disk.options.disk_quota);
    CHECK_FALSE(disk.has(numbered(0, "a")));
    CHECK(disk.has(numbered(0, "e")));
    CHECK((disk.get(numbered(0)) == noise(1300 * kib, 1)));
}

TEST_CASE("a group whose copy does not fit on the disk loses only its oldest items") {
    constexpr std::size_t count = 600;
    TestDisk disk;
    TestVolume::under(disk)->capacity_bytes = 1408 * kib;
    disk.options.disk_quota = mib;

    for (std::size_t first = 0; first < count; first += 10) {
        disk.put_numbered(first, 10, 4 * kib);
        disk.settle();
        const std::size_t held = disk.items("g").size();
        REQUIRE(held >= std::min<std::size_t>(first + 10, 70));
        REQUIRE(disk.has(numbered(first + 10 - held)));
    }
    CHECK(disk.stats().swept + disk.stats().disk_items == count);
    CHECK(disk.stats().disk_bytes == disk.du("v2/perm"));
}

TEST_CASE("with few file descriptors, writes, reads and erasures go on in smaller batches") {
    constexpr std::size_t count = 100;
    TestDisk disk{GENERATE(Layout::distinct, Layout::common)};
    TestVolume::under(disk)->max_open_files = GENERATE(8U, 50U);
    const auto id_of = [](std::size_t item) { return numbered(item, std::to_string(item)); };

    std::vector<Put> puts;
    std::vector<disk::EraseRequest> erasures;
    for (std::size_t item = 0; item < count; ++item) {
        puts.push_back({id_of(item), noise(100, item)});
        erasures.push_back({id_of(item), {}});
    }
    disk.put(puts);

    disk.close();
    for (std::size_t item = 0; item < count; ++item) {
        REQUIRE(disk.get(id_of(item)) == noise(100, item));
    }

    disk.close();
    disk.store().erase(erasures);
    CHECK(std::ranges::none_of(erasures, [](const auto& erasure) { return erasure.error.has_value(); }));
    CHECK(disk.groups().empty());
}

TEST_CASE("with no file descriptor, a write fails with the cause, and succeeds later") {
    TestDisk disk;
    const std::shared_ptr<TestVolume> volume = TestVolume::under(disk);
    volume->max_open_files = 1;
    CHECK_ERROR(io_error, disk.put(numbered(0), "value"));

    volume->max_open_files = 100;
    disk.put(numbered(0), "value");
    CHECK(disk.get(numbered(0)) == "value");
}

TEST_CASE("gets that go round many groups read little more than their items") {
    constexpr std::size_t groups = 8;
    constexpr std::size_t items = 28;
    constexpr std::size_t length = 4 * kib;
    TestDisk disk;
    const std::shared_ptr<TestVolume> volume = TestVolume::under(disk);
    for (std::size_t group = 0; group < groups; ++group) {
        for (std::size_t item = 0; item < items; ++item) {
            disk.put(numbered(item, std::to_string(group)), noise(length, item));
        }
    }

    volume->read_bytes = 0;
    for (std::size_t turn = 0; turn < groups * items; ++turn) {
        disk.store().trim();  // As when there are more groups than open logs.
        REQUIRE(disk.get(numbered(turn / groups, std::to_string(turn % groups))));
    }
    CHECK(volume->read_bytes / (groups * items) <= length * 7 / 4);
}

TEST_CASE("a read-only store beside a writer reads only the log's tail again") {
    constexpr std::size_t rounds = 50;
    TestDisk disk;
    disk.put_numbered(0, 5000, 100);

    const auto volume = std::make_shared<TestVolume>(disk);
    Options options = disk.options;
    options.read_only = true;
    options.file_system = volume;
    const std::unique_ptr<disk::Store> reader = disk::open_store(options, mib, [] {});
    REQUIRE(read_value(*reader, numbered(7)));

    volume->read_bytes = 0;
    for (std::size_t round = 0; round < rounds; ++round) {
        disk.put(numbered(8), noise(100, round));
        REQUIRE(read_value(*reader, numbered(8)) == noise(100, round));
        REQUIRE(read_value(*reader, numbered(7)) == noise(100, 7));
    }
    CHECK(volume->read_bytes / rounds <= 2 * kib);
}

TEST_CASE("a read-only store forgets records that the writer took back") {
    TestDisk disk;
    disk.put(numbered(0), "first");
    const std::unique_ptr<disk::Store> reader = disk.open_beside(true);

    // The reader looks while the batch is written and not yet synced, and the sync then fails.
    disk.files->set_hook([&](FileOperation operation, const std::string&) {
        if (operation != FileOperation::sync) {
            return 0;
        }
        static_cast<void>(read_value(*reader, numbered(1)));
        return EIO;
    });
    CHECK_ERROR(io_error, disk.put(numbered(1), "taken back"));
    disk.heal();

    disk.put({{numbered(2), "same place"}, {numbered(3), "after"}});
    CHECK(read_value(*reader, numbered(0)) == "first");
    CHECK_FALSE(read_value(*reader, numbered(1)));
    CHECK(read_value(*reader, numbered(2)) == "same place");
    CHECK(read_value(*reader, numbered(3)) == "after");
}

TEST_CASE("overwriting in a full blocked file takes about as many reads at ten times the size") {
    const auto reads_for_each = [](std::size_t count) {
        constexpr std::size_t length = 256;
        constexpr std::size_t overwrites = 40;
        TestDisk disk{Layout::blocked};
        const std::shared_ptr<TestVolume> volume = TestVolume::under(disk);
        disk.options.blocked_file_size = count * length;
        disk.put_numbered(0, count, length);
        disk.put_numbered(count / 2, 1, length);

        volume->reads = 0;
        for (std::size_t turn = 1; turn <= overwrites; ++turn) {
            disk.put_numbered(count - 1 - turn * 37, 1, length);
        }
        const std::uint64_t reads = volume->reads;
        CHECK(disk.verify().empty());
        CHECK(disk.stats().disk_items >= count - count / 50);
        return reads / overwrites;
    };

    CHECK(reads_for_each(20'480) <= reads_for_each(2048) + 8);
}

TEST_CASE("the first write to a blocked file takes about as many reads at three times the size") {
    const bool is_full = GENERATE(false, true);
    const auto reads_for_first = [&](std::size_t count) {
        constexpr std::size_t length = 256;
        TestDisk disk{Layout::blocked};
        const std::shared_ptr<TestVolume> volume = TestVolume::under(disk);
        disk.options.blocked_file_size = count * length * (is_full ? 1 : 2);
        disk.put_numbered(0, count, length);
        disk.close();

        volume->reads = 0;
        disk.put_numbered(count / 2, 1, length, "g", 7);
        const std::uint64_t reads = volume->reads;
        CHECK(disk.get(numbered(count / 2)) == noise(length, count / 2 + 7));
        CHECK(disk.files_in("v2/perm").size() == (is_full ? 1 : 0));

        // Once upkeep has surveyed the file, a write evicts the oldest blocks again.
        disk.settle();
        disk.put_numbered(count, 3, length);
        CHECK(disk.has(numbered(0)) != is_full);
        CHECK(disk.verify().empty());
        return reads;
    };

    CHECK(reads_for_first(15'360) <= reads_for_first(5120) * 3 / 2);
}

TEST_CASE("expiries that are spread over an hour take a few reads each, and are on time") {
    constexpr std::size_t count = 3000;
    constexpr std::size_t watched = 300;
    TestDisk disk{EACH_LAYOUT()};
    const std::shared_ptr<TestVolume> volume = TestVolume::under(disk);
    disk.options.disk_quota = disk.options.layout == Layout::common ? 16 * mib : unlimited;
    const auto number_of = [](std::size_t turn) { return turn * 7 % count; };

    std::vector<Put> puts(count, Put{numbered(0), noise(1000, 0)});
    for (std::size_t turn = 0; turn < count; ++turn) {
        puts[number_of(turn)].id = numbered(number_of(turn));
        puts[number_of(turn)].expiry = 1s * static_cast<int>(turn + 1);
    }
    disk.put(puts);
    if (GENERATE(false, true)) {
        disk.close();
    }
    disk.settle();

    volume->reads = 0;
    for (std::size_t turn = 1; turn <= watched; ++turn) {
        REQUIRE(disk.store().maintain() <= 1s);
        disk.clock->advance(1s);
        disk.settle();
        REQUIRE(disk.stats().expired == turn);
    }
    CHECK(volume->reads / watched <= 12);
    CHECK(disk.store().memory_bytes() <= disk.allowance);

    // An item that is replaced has a new lifetime, and a compaction moves all the rest.
    std::vector<Put> lasting;
    for (std::size_t turn = watched; turn < count; turn += 2) {
        lasting.push_back({numbered(number_of(turn)), noise(1000, 1)});
    }
    for (int round = 0; round < 3; ++round) {
        disk.put(lasting);
    }
    disk.settle();
    disk.clock->advance(10s);
    disk.settle();
    CHECK(disk.stats().expired == watched + 5);

    disk.clock->advance(1h);
    disk.settle();
    CHECK(disk.stats().disk_items == lasting.size());
}

}  // namespace datacache::testing
