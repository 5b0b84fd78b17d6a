// What leaves the disk by itself: by quota, by expiry, and from a full blocked file.

#include <filesystem>

#include "tests/memcache/disk/test_disk.hpp"
#include "tests/support/catch.hpp"

namespace datacache::testing {
namespace {

using namespace std::chrono_literals;
using Names = std::set<std::string>;

constexpr std::chrono::hours ten_years{10 * 365 * 24};

/// About 200 KiB, a second after the last.
void put_group(TestDisk& disk, const std::string& group) {
    disk.clock->advance(1s);
    disk.put({{numbered(0, group), noise(92 * kib, 0)}, {numbered(1, group), noise(92 * kib, 1)}});
}

void put_range(TestDisk& disk, std::size_t first, std::size_t end, std::size_t length) {
    std::vector<Put> puts;
    for (std::size_t item = first; item < end; ++item) {
        puts.push_back({numbered(item), noise(length, item)});
    }
    disk.put(puts);
}

std::vector<std::size_t> missing_of(TestDisk& disk, std::size_t count) {
    std::vector<std::size_t> missing;
    for (std::size_t item = 0; item < count; ++item) {
        if (!disk.has(numbered(item))) {
            missing.push_back(item);
        }
    }
    return missing;
}

}  // namespace

TEST_CASE("the sweep takes whole groups, untouched before touched, least recently read first") {
    TestDisk disk{GENERATE(Layout::distinct, Layout::common)};
    disk.options.disk_quota = 1200 * kib;
    disk.put({"kept", "forever", Persistence::eternal}, noise(2 * mib, 0));
    for (const char* group : {"a", "b", "c", "d", "e"}) {
        put_group(disk, group);
    }
    disk.settle();
    REQUIRE(disk.stats().swept == 0);
    Names left;

    SECTION("a read and a memory hit both count") {
        REQUIRE(disk.get(numbered(0, "a")));
        disk.store().touch(numbered(0, "b"));
        left = {"a", "b", "e", "f", "kept"};
    }
    SECTION("a group that was released goes first") {
        disk.store().release_group("e");
        left = {"b", "c", "d", "f", "kept"};
    }
    SECTION("last reads survive a restart") {
        disk.close();
        disk.clock->advance(1h);
        REQUIRE(disk.get(numbered(0, "a")));
        disk.close();
        left = {"a", "d", "e", "f", "kept"};
    }
    SECTION("a group last read in the future is not kept for years") {
        const Clock::WallTime now = disk.clock->wall();
        disk.close();
        disk.clock->set_wall(now + ten_years);
        REQUIRE(disk.get(numbered(0, "e")));
        disk.close();
        disk.clock->set_wall(now);
        left = {"b", "c", "d", "f", "kept"};
    }
    put_group(disk, "f");
    disk.settle();

    CHECK(disk.groups() == left);
    CHECK(disk.stats().swept == 4);
    CHECK(disk.stats().disk_bytes == disk.du("v2/perm"));
    CHECK(disk.stats().eternal_bytes == disk.du("v2/ethe"));
}

TEST_CASE("one group larger than the quota keeps its newest items") {
    TestDisk disk{GENERATE(Layout::distinct, Layout::common, Layout::blocked)};
    const std::size_t length = disk.options.layout == Layout::blocked ? 10 : 8 * kib;
    const std::size_t count = disk.options.layout == Layout::blocked ? 3000 : 150;
    disk.options.disk_quota = 512 * kib;
    disk.options.blocked_file_size = 0;

    for (std::size_t first = 0; first < count; first += count / 10) {
        put_range(disk, first, first + count / 10, length);
        REQUIRE(disk.stats().disk_bytes <= disk.options.disk_quota);
    }

    const std::vector<std::size_t> missing = missing_of(disk, count);
    CHECK(missing.size() == disk.stats().swept);
    REQUIRE_FALSE(missing.empty());
    CHECK(missing.back() == missing.size() - 1);
    CHECK(count - missing.size() >= count / 20);
}

TEST_CASE("a record that can never fit is refused, and sweeps nothing") {
    TestDisk disk;
    disk.options.disk_quota = 512 * kib;
    put_group(disk, "a");
    CHECK_ERROR(too_large, disk.put(numbered(0), noise(mib, 0)));
    CHECK_ERROR(too_large, disk.stream(numbered(0), std::uint64_t{5} << 30U));
    CHECK(disk.groups() == Names{"a"});
}

TEST_CASE("a record that cannot fit beside the blocked file is refused, and sweeps nothing") {
    TestDisk disk{Layout::blocked};
    disk.options.disk_quota = 2 * mib;
    disk.options.blocked_file_size = mib;
    disk.put({{numbered(0, "a"), "block"}, {numbered(0, "b"), "file", Layout::distinct}});
    if (GENERATE(false, true)) {
        disk.close();
    }

    CHECK_ERROR(too_large, disk.put(numbered(0), noise(1200 * kib, 0)));
    CHECK_ERROR(too_large, disk.stream(numbered(0), 1200 * kib));
    disk.put({{numbered(0), noise(800 * kib, 0), Layout::distinct}});
    CHECK(disk.groups() == Names{"a", "b", "g"});
}

TEST_CASE("a block that the quota cannot hold twice is still replaced") {
    TestDisk disk{Layout::blocked};
    disk.options.disk_quota = mib + 300 * kib;
    disk.options.blocked_file_size = mib;
    disk.put(numbered(0), noise(700 * kib, 0));

    const std::string value = noise(700 * kib, 1);
    if (GENERATE(false, true)) {
        const TestStream stream = disk.stream(numbered(0), value.size());
        stream.append(value);
        stream.commit();
    } else {
        disk.put(numbered(0), value);
    }
    CHECK((disk.get(numbered(0)) == value));
    CHECK(disk.du() <= disk.options.disk_quota);
}

TEST_CASE("a trim that leaves a log no shorter does not cost the whole group") {
    constexpr std::size_t count = 4096;
    TestDisk disk{Layout::common};
    put_range(disk, 0, count, 4);
    disk.close();
    disk.options.disk_quota = disk.du("v2/perm");
    disk.options.disk_high_mark = 0.99;
    disk.options.disk_low_mark = 0.95;
    disk.settle();

    CHECK(disk.stats().disk_bytes < disk.options.disk_quota);
    CHECK(disk.stats().disk_items > count / 2);
    CHECK(disk.has(numbered(count - 1)));
}

TEST_CASE("groups that are made during the first scan are counted once") {
    constexpr std::size_t count = 300;
    TestDisk disk;
    disk.allowance = disk::min_allowance_bytes;
    disk.options.disk_quota = unlimited;
    disk.options.min_free_disk = 0;
    disk.put(numbered(0), "earlier");
    disk.close();

    for (std::size_t group = 0; group < count; ++group) {
        disk.put(numbered(0, std::to_string(group)), "small");
    }
    CHECK(disk.store().memory_bytes() <= disk.allowance);
    disk.settle();
    CHECK(disk.stats().disk_items == count + 1);
    CHECK(disk.stats().disk_bytes == disk.du("v2/perm"));
}

TEST_CASE("min_free_disk sweeps, and refuses what would still not fit") {
    TestDisk disk;
    disk.options.min_free_disk = std::uint64_t{5} << 30U;
    disk.files->set_available_bytes(disk.options.min_free_disk + mib);
    put_group(disk, "a");
    put_group(disk, "b");

    disk.files->set_available_bytes(disk.options.min_free_disk + 100 * kib);
    CHECK_ERROR(disk_full, disk.put(numbered(0), noise(mib, 0)));
    CHECK(disk.groups() == Names{"a", "b"});
    put_group(disk, "c");
    CHECK(disk.groups() == Names{"b", "c"});
}

TEST_CASE("more groups than the allowance has summaries for are counted and swept in order") {
    constexpr std::size_t count = 300;
    TestDisk disk;
    disk.allowance = disk::min_allowance_bytes;
    std::vector<Put> puts;
    puts.reserve(count);
    for (std::size_t group = 0; group < count; ++group) {
        puts.push_back({numbered(0, std::to_string(group)), "small"});
    }
    disk.put(puts);
    CHECK(disk.store().memory_bytes() <= disk.allowance);
    CHECK(disk.store().memory_wanted_bytes() > disk.allowance);
    CHECK(disk.stats().disk_bytes == disk.du("v2/perm"));

    disk.close();
    const std::int64_t second_ns = 1'000'000'000;
    for (std::int64_t group = 0; group < std::int64_t{count}; ++group) {
        disk.files->set_modified("v2/perm/" + std::to_string(group), (group + 1) * second_ns);
    }
    disk.options.disk_quota = disk.du("v2/perm") / 3;
    disk.settle();

    const Stats stats = disk.stats();
    CHECK(stats.disk_bytes == disk.du("v2/perm"));
    CHECK(stats.disk_bytes <= disk.options.disk_quota);
    CHECK(disk.has(numbered(0, std::to_string(stats.swept))));
    CHECK_FALSE(disk.has(numbered(0, std::to_string(stats.swept - 1))));
    CHECK(disk.store().memory_bytes() <= disk.allowance);
}

TEST_CASE("small items are packed, their dead space is compacted, and no folder is left") {
    constexpr std::size_t count = 1000;
    TestDisk disk;
    for (int round = 0; round < 3; ++round) {
        put_range(disk, 0, count, 4 * kib);
    }
    disk.settle();
    CHECK(disk.files_in("v2/perm").size() == 1);
    CHECK(disk.du("v2/perm") <= count * 4 * kib * 11 / 10);
    CHECK(disk.get(numbered(77)) == noise(4 * kib, 77));

    std::vector<disk::EraseRequest> erasures;
    erasures.reserve(count);
    for (std::size_t item = 0; item < count; ++item) {
        erasures.push_back({numbered(item), {}});
    }
    disk.store().erase(erasures);
    CHECK(std::filesystem::is_empty(disk.path("v2/perm")));
    CHECK(disk.stats().disk_bytes + disk.stats().disk_groups + disk.stats().disk_items == 0);
}

TEST_CASE("tiny items in many groups count as du counts them, and leave no folder", "[native]") {
    constexpr std::size_t groups = 1000;
    constexpr std::size_t items = 100;
    TestDisk disk;
    const std::string value = noise(100, 0);
    for (std::size_t group = 0; group < groups; ++group) {
        std::vector<Put> puts;
        puts.reserve(items);
        for (std::size_t item = 0; item < items; ++item) {
            puts.push_back({numbered(item, std::to_string(group)), value});
        }
        disk.put(puts);
    }
    disk.settle();
    const Stats stats = disk.stats();
    const std::uint64_t du = disk.du();
    CHECK(stats.disk_items == groups * items);
    CHECK(stats.disk_bytes >= du - du / 10);
    CHECK(stats.disk_bytes <= du + du / 10);

    for (std::size_t group = 0; group < groups; ++group) {
        std::vector<disk::EraseRequest> erasures;
        erasures.reserve(items);
        for (std::size_t item = 0; item < items; ++item) {
            erasures.push_back({numbered(item, std::to_string(group)), {}});
        }
        disk.store().erase(erasures);
    }
    CHECK(std::filesystem::is_empty(disk.path("v2/perm")));
    CHECK(disk.stats().disk_bytes == 0);
}

TEST_CASE("the blocked file reuses freed neighbours, and then evicts the least recently used") {
    constexpr std::size_t block = 64 * kib;
    using Numbers = std::vector<std::size_t>;
    TestDisk disk{Layout::blocked};
    disk.options.blocked_file_size = 16 * block;
    put_range(disk, 0, 16, block);
    REQUIRE(disk.stats().swept == 0);

    disk.erase(numbered(8));
    disk.erase(numbered(9));
    put_range(disk, 16, 17, 2 * block);
    CHECK(missing_of(disk, 17) == Numbers{8, 9});

    REQUIRE(disk.get(numbered(0)));
    disk.store().touch(numbered(3));
    if (GENERATE(false, true)) {
        disk.close();
    }
    put_range(disk, 17, 18, block);
    CHECK(missing_of(disk, 18) == Numbers{1, 8, 9});
    put_range(disk, 18, 19, 2 * block);
    CHECK(missing_of(disk, 19) == Numbers{1, 4, 5, 8, 9});

    CHECK(disk.get(numbered(16)) == noise(2 * block, 16));
    CHECK(disk.files_in("v2/perm").empty());
    CHECK(std::filesystem::file_size(disk.path("v2/blocked.data")) == 16 * block);
}

TEST_CASE("a full blocked file stays nearly full, and never gives a wrong value") {
    constexpr std::size_t count = 600;
    const auto length_of = [](std::size_t item) { return item * 7919 % (item % 40 == 0 ? 90'000 : 5'000); };
    TestDisk disk{Layout::blocked};
    disk.allowance = disk::min_allowance_bytes;
    disk.options.blocked_file_size = mib;
    for (std::size_t first = 0; first < count; first += 20) {
        std::vector<Put> puts;
        for (std::size_t item = first; item < first + 20; ++item) {
            puts.push_back({numbered(item), noise(length_of(item), item)});
        }
        disk.put(puts);
    }

    std::size_t held_bytes = 0;
    for (std::size_t item = 0; item < count; ++item) {
        const std::optional<std::string> value = disk.get(numbered(item));
        REQUIRE((value ? *value == noise(length_of(item), item) : item < count - 100));
        held_bytes += value ? value->size() : 0;
    }
    CHECK(held_bytes >= mib * 7 / 10);
    CHECK(disk.stats().damaged == 0);
    CHECK(disk.stats().swept + disk.stats().disk_items == count);
}

TEST_CASE("what the blocked file cannot take gets a distinct file, and the file follows its option") {
    TestDisk disk{Layout::blocked};
    disk.options.blocked_file_size = mib;
    disk.put({{{"g", "large"}, noise(2 * mib, 1)}, {{"g", "eternal", Persistence::eternal}, "small"}});
    CHECK(disk.files_in("v2/perm").size() + disk.files_in("v2/ethe").size() == 2);

    put_range(disk, 0, 16, 64 * kib);
    disk.close();
    disk.options.blocked_file_size = mib / 2;
    put_range(disk, 16, 17, 64 * kib);
    CHECK(std::filesystem::file_size(disk.path("v2/blocked.data")) == mib / 2);
    CHECK(missing_of(disk, 17).size() == 9);
    CHECK(disk.verify().empty());
}

TEST_CASE("an item is deleted when it expires, with no read and after a restart") {
    TestDisk disk{EACH_LAYOUT()};
    disk.put({{.id = numbered(0), .value = "brief", .expiry = 1h},
              {.id = numbered(1), .value = "lasting", .expiry = std::chrono::milliseconds::max()}});
    if (GENERATE(false, true)) {
        disk.close();
    }
    disk.clock->advance(59min);
    disk.settle();
    CHECK(disk.store().open(numbered(0))->info().expires_in == 1min);
    CHECK(disk.store().maintain() <= 1min);

    disk.clock->advance(1min);
    CHECK(disk.items("g") == Names{"item-1"});
    disk.settle();
    CHECK(disk.stats().disk_items == 1);
    CHECK_FALSE(disk.has(numbered(0)));
    CHECK(disk.stats().expired == 1);
}

TEST_CASE("a change of date keeps nothing fresh for years") {
    TestDisk disk;
    const Clock::WallTime right = disk.clock->wall();
    disk.clock->set_wall(GENERATE_COPY(Clock::WallTime{}, Clock::WallTime{right + ten_years}));
    disk.put({{.id = numbered(0), .value = "brief", .expiry = 1h}, {numbered(1), "lasting"}});
    disk.clock->set_wall(right);
    CHECK(disk.has(numbered(0)));

    SECTION("in the same session") {
        disk.clock->advance(1h);
    }
    SECTION("in the next") {
        disk.close();
    }
    disk.store().sweep();
    CHECK(disk.stats().expired == 1);
    CHECK(disk.items("g") == Names{"item-1"});
}

}  // namespace datacache::testing
