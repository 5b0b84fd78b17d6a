// Groups that are held or kept from the sweep.

#include <filesystem>

#include <datacache/datacache.hpp>

#include "tests/memcache/disk/test_volume.hpp"
#include "tests/support/catch.hpp"

namespace datacache::testing {
namespace {

/// Writes more than the quota holds, in other groups.
void crowd(TestDisk& disk) {
    for (std::size_t group = 0; group < 12; ++group) {
        disk.clock->advance(std::chrono::seconds{1});
        disk.put_numbered(0, 10, 20 * kib, std::to_string(group));
        disk.settle();
    }
}

std::chrono::system_clock::time_point in_an_hour(const TestDisk& disk) {
    return disk.clock->wall() + std::chrono::hours{1};
}

}  // namespace

TEST_CASE("a held group is not swept until its last token is dropped") {
    TestDisk disk{EACH_LAYOUT()};
    disk.options.disk_quota = 2 * mib;
    disk.options.blocked_file_size = 0;
    Registration first = disk.store().hold_group("g");
    Registration second = disk.store().hold_group("g");
    disk.put_numbered(0, 10, 20 * kib);

    first.reset();
    crowd(disk);
    CHECK(disk.stats().swept > 0);
    CHECK(disk.items("g").size() == 10);

    second.reset();
    crowd(disk);
    CHECK(disk.items("g").empty());
}

TEST_CASE("a kept group outlasts sweeps and restarts, until its date") {
    TestDisk disk{EACH_LAYOUT()};
    disk.options.disk_quota = 2 * mib;
    disk.options.blocked_file_size = 0;
    disk.store().keep_group("g", in_an_hour(disk) + std::chrono::hours{100});
    const auto until = in_an_hour(disk);
    disk.store().keep_group("g", until);
    disk.put_numbered(0, 10, 20 * kib);
    disk.close();

    crowd(disk);
    const GroupInfo info = disk.open_beside(true)->group_info("g");
    CHECK(info.disk_items == 10);
    CHECK(info.disk_bytes >= 200 * kib);
    CHECK(info.disk_bytes <= 250 * kib);
    CHECK((info.kept_until == until));

    SECTION("when the date passes") {
        disk.clock->advance(std::chrono::hours{1});
    }
    SECTION("when it is given a date in the past") {
        disk.store().keep_group("g", {});
    }
    SECTION("when it is removed") {
        disk.store().erase_group("g");
        disk.put_numbered(0, 10, 20 * kib);
        disk.close();
    }
    CHECK_FALSE(disk.store().group_info("g").kept_until);
    crowd(disk);
    CHECK(disk.items("g").empty());
}

TEST_CASE("held groups do not make the sweep empty the cache, and a write with no other room fails") {
    TestDisk disk{GENERATE(Layout::distinct, Layout::common)};
    disk.options.disk_quota = 2 * mib;
    const Registration hold = disk.store().hold_group("g");
    disk.put(numbered(0, "tiny"), "value");
    disk.put_numbered(0, 20, 92 * kib);
    disk.settle();
    CHECK(disk.stats().swept == 0);

    CHECK_ERROR(disk_full, disk.put(numbered(20), noise(400 * kib, 0)));
    CHECK(disk.items("g").size() == 20);
}

TEST_CASE("a hold may outlive its cache, and keeping needs a disk that can be written") {
    TestDisk disk;
    disk.options.memory_limit = 8 * mib;
    Registration hold;
    {
        DataCache cache{disk.options};
        hold = cache.hold_group("g");
        cache.add_persistent(numbered(0), cache.alloc<std::byte[]>(100));
        cache.remove_group("g");
        cache.keep_group("g", in_an_hour(disk));
        cache.flush();
        CHECK(cache.group_info("g").kept_until);
    }
    hold.reset();

    disk.options.read_only = true;
    CHECK_ERROR(read_only, DataCache{disk.options}.keep_group("g", in_an_hour(disk)));
    CHECK_ERROR(unsupported, DataCache{Options{.memory_limit = mib}}.keep_group("g", in_an_hour(disk)));
}

}  // namespace datacache::testing
