// A group's segments in unusual states: out of order by age, failing, deleted, or nearly all dead.

#include <cerrno>
#include <filesystem>

#include "tests/memcache/disk/test_disk.hpp"
#include "tests/support/catch.hpp"

namespace datacache::testing {
namespace {

/// About fifteen such items fill a segment.
constexpr std::size_t item_bytes = 2000;
constexpr std::size_t small_quota = 512 * kib;

/// Eternal items are outside the quota, which then only sets the length of a segment.
CacheId eternal(std::size_t number) {
    return {"g", std::to_string(number), Persistence::eternal};
}

void put_eternal(TestDisk& disk, std::size_t first, std::size_t count) {
    std::vector<Put> puts;
    for (std::size_t item = first; item < first + count; ++item) {
        puts.push_back({eternal(item), noise(item_bytes, item)});
    }
    disk.put(puts);
}

}  // namespace

TEST_CASE("a group with files loses only its oldest items, after compactions have moved old records") {
    TestDisk disk;
    disk.options.disk_quota = small_quota;
    disk.options.disk_low_mark = 0.9;
    disk.put_numbered(0, 200, item_bytes);

    // The survivors of the first 170 move behind the last 30, so the oldest segment is no longer the first.
    std::vector<CacheId> gone;
    for (std::size_t item = 0; item < 170; ++item) {
        if (item < 20 || item % 5 >= 2) {
            gone.push_back(numbered(item));
        }
    }
    disk.erase_all(gone);
    disk.settle();

    const CacheId file{"g", "file"};
    disk.put_numbered(200, 60, item_bytes);
    disk.put({{.id = file, .value = "newer than most", .layout = Layout::distinct}});
    for (std::size_t item = 260; item < 330; ++item) {
        disk.put_numbered(item, 1, item_bytes);
    }

    CHECK_FALSE(disk.has(numbered(170)));
    CHECK(disk.has(numbered(200)));
    CHECK(disk.has(file));
    CHECK(disk.du("v2/perm") <= small_quota);
}

TEST_CASE("a write that fails leaves nothing in the count of bytes, however often it is tried") {
    TestDisk disk;
    disk.put_numbered(0, 2, item_bytes);
    disk.settle();

    const std::string value = noise(40 * kib, 1);
    for (int tries = 0; tries < 3; ++tries) {
        disk.fail(FileOperation::sync, EIO);
        CHECK(disk.try_put({{numbered(2), value}}).front());
        disk.heal();
        disk.put(numbered(3), "small");
    }
    CHECK(disk.stats().disk_bytes == disk.du("v2/perm"));
}

TEST_CASE("a group takes writes after another program has deleted its folder of segments") {
    TestDisk disk;
    disk.options.disk_quota = small_quota;
    put_eternal(disk, 0, 100);
    std::filesystem::remove_all(disk.path("v2/ethe/g/segments"));

    put_eternal(disk, 100, 40);
    disk.settle();
    CHECK(disk.stats().eternal_bytes == disk.du("v2/ethe"));

    disk.close();
    CHECK(disk.get(eternal(0)) == noise(item_bytes, 0));
    CHECK(disk.get(eternal(139)) == noise(item_bytes, 139));
}

TEST_CASE("a sweep ends when more segments are mostly dead than can wait for compaction") {
    constexpr std::size_t count = 600;
    TestDisk disk;
    disk.options.disk_quota = small_quota;
    put_eternal(disk, 0, count);

    std::vector<CacheId> gone;
    for (std::size_t item = 0; item < count; ++item) {
        if (item % 5 != 0) {
            gone.push_back(eternal(item));
        }
    }
    disk.erase_all(gone);
    disk.close();

    // Each inspection lists the folder, so this turns an endless sweep into an error.
    const bool can_compact = GENERATE(true, false);
    int inspections = 0;
    disk.files->set_hook([&](FileOperation operation, const std::string& path) {
        if (operation == FileOperation::list && path == "v2/ethe/g") {
            return ++inspections > 100 ? EIO : 0;
        }
        return !can_compact && operation == FileOperation::write && path.starts_with("v2/ethe") ? EIO : 0;
    });

    if (can_compact) {
        CHECK_NOTHROW(disk.store().sweep());
        CHECK(disk.du("v2/ethe") < count * item_bytes / 3);
    } else {
        CHECK_ERROR(io_error, disk.store().sweep());
    }
    disk.heal();
    CHECK(inspections < 100);
    CHECK(disk.items("g").size() == count / 5);
}

}  // namespace datacache::testing
