// From format 1 to format 2. fixture_test.cpp reads a directory that release 0.1 itself wrote.

#include <cerrno>
#include <filesystem>

#include "memcache/src/disk/format/names.hpp"
#include "memcache/src/disk/log/log_recovery.hpp"
#include "memcache/src/disk/log/log_walker.hpp"
#include "tests/memcache/disk/test_volume.hpp"
#include "tests/support/catch.hpp"

namespace datacache::testing {
namespace {

/// Closes the store, and gives its folder and logs the marks of format 1.
void downgrade(TestDisk& disk) {
    disk.close();
    for (const std::filesystem::path& path : disk.files_in("v2")) {
        if (path.filename() == "common.log" || path.filename() == "blocked.index") {
            const auto file =
                disk.files->open(path.lexically_relative(disk.path()), platform::OpenMode::update);
            disk::Manifest manifest = *disk::read_manifest(*file);
            manifest.is_format1 = true;
            disk::write_manifest(*file, manifest);
        }
    }
    std::filesystem::remove(disk.path("v1"));
    std::filesystem::remove(disk.path("v2/reserve"));
    std::filesystem::rename(disk.path("v2"), disk.path("v1"));
}

/// Retires the first record of a log as release 0.1 did when it could not write the mark.
void write_note(TestDisk& disk, const std::string& log) {
    const std::shared_ptr<platform::File> file = disk.files->open(log, platform::OpenMode::read);
    const auto first = disk::LogWalker{file, disk::manifest_bytes, file->status().size_bytes}.next();
    write_file(
        disk.path(log + ".retired") / disk::pair_name({first->position, record_token(first->header->origin)}),
        "");
}

}  // namespace

TEST_CASE("a new directory keeps release 0.1 out") {
    TestDisk disk;
    static_cast<void>(disk.store());
    CHECK(std::filesystem::is_regular_file(disk.path("v1")));
}

TEST_CASE("the upgrade writes no item, and works on a full disk") {
    TestDisk disk{EACH_LAYOUT()};
    disk.put_numbered(0, 50, 1000);
    downgrade(disk);

    disk.files->set_hook([](FileOperation operation, const std::string&) {
        return operation == FileOperation::write || operation == FileOperation::create ? ENOSPC : 0;
    });
    CHECK(disk.get(numbered(7)) == noise(1000, 7));
    CHECK(disk.items("g").size() == 50);

    disk.heal();
    disk.put_numbered(50, 1, 1000);
    CHECK(std::filesystem::is_regular_file(disk.path("v1")));
}

TEST_CASE("the upgrade is refused while release 0.1 has the directory, and a reader follows it") {
    TestDisk disk{EACH_LAYOUT()};
    disk.put_numbered(0, 3, 100);
    downgrade(disk);

    std::unique_ptr<platform::File> lock = disk.files->open("v1/lock", platform::OpenMode::update);
    REQUIRE(lock->try_lock());
    CHECK_ERROR(directory_in_use, disk.open_beside(false));
    const std::unique_ptr<disk::Store> reader = disk.open_beside(true);
    CHECK(read_value(*reader, numbered(1)) == noise(100, 1));
    CHECK_FALSE(std::filesystem::exists(disk.path("v2")));

    lock.reset();
    disk.put(numbered(1), "replaced");
    CHECK(read_value(*reader, numbered(1)) == "replaced");
    CHECK(read_value(*reader, numbered(2)) == noise(100, 2));
}

TEST_CASE("a retirement note of format 1 is honoured, and becomes a mark") {
    TestDisk disk{GENERATE(Layout::common, Layout::blocked)};
    const std::string log = disk.options.layout == Layout::common ? "/perm/g/common.log" : "/blocked.index";
    disk.put_numbered(0, 3, 100);
    downgrade(disk);
    write_note(disk, "v1" + log);
    CHECK_FALSE(read_value(*disk.open_beside(true), numbered(0)));

    disk.fail(FileOperation::write, ENOSPC);
    CHECK(disk.items("g") == std::set<std::string>{"item-1", "item-2"});
    CHECK_FALSE(disk.has(numbered(0)));

    disk.heal();
    disk.put_numbered(3, 1, 100);
    disk.close();
    CHECK_FALSE(std::filesystem::exists(disk.path("v2" + log + ".retired")));
    CHECK_FALSE(disk.has(numbered(0)));
    disk.settle();
    CHECK(disk.stats().disk_items == 3);
}

TEST_CASE("no folder has the name of a Windows device, after the upgrade too") {
    const std::string group = GENERATE("con", "nul", "aux.1", "com3", "lpt1.x.y");
    TestDisk disk;
    disk.put(numbered(0, group), "small");
    disk.put(numbered(1, group), noise(100 * kib, 0));
    disk.put(numbered(0, "console"), "plain");
    CHECK_FALSE(std::filesystem::exists(disk.path("v2/perm") / group));
    CHECK(std::filesystem::exists(disk.path("v2/perm/console")));

    downgrade(disk);
    std::filesystem::rename(disk.path("v1/perm") / disk::group_folder_name(group),
                            disk.path("v1/perm") / group);
    const std::unique_ptr<disk::Store> reader = disk.open_beside(true);
    CHECK(read_value(*reader, numbered(0, group)) == "small");
    CHECK(reader->verify([](const Damage& damage) { FAIL(damage.cause); }) == 3);

    CHECK(disk.items(group).size() == 2);
    CHECK_FALSE(std::filesystem::exists(disk.path("v2/perm") / group));
    CHECK(read_value(*reader, numbered(0, group)) == "small");
}

TEST_CASE("what release 0.1 wrote after an interrupted upgrade is taken, and the rest is set aside") {
    TestDisk later;
    const bool has_written = GENERATE(false, true);
    static_cast<void>(later.store());
    if (has_written) {
        later.put(numbered(0), "later");
    }
    downgrade(later);

    TestDisk disk;
    disk.put({{numbered(0), "earlier"}, {numbered(1), "earlier"}});
    disk.close();
    std::filesystem::remove(disk.path("v1"));
    std::filesystem::rename(later.path("v1"), disk.path("v1"));

    CHECK(read_value(*disk.open_beside(true), numbered(0)) == (has_written ? "later" : "earlier"));
    CHECK(disk.get(numbered(0)) == (has_written ? "later" : "earlier"));
    CHECK(disk.has(numbered(1)) != has_written);
    CHECK(std::filesystem::is_regular_file(disk.path("v1")));

    const std::string aside = "superseded-" + std::to_string(disk.clock->wall().time_since_epoch().count());
    CHECK(std::filesystem::exists(disk.path(aside) / "perm/g/common.log") == has_written);
}

TEST_CASE("a long log of format 1 expires, and loses only its oldest items to the sweep") {
    constexpr std::size_t count = 400;
    TestDisk disk;
    disk.put({{.id = {"g", "brief"}, .value = "value", .expiry = std::chrono::hours{1}}});
    disk.put_numbered(0, count, 4 * kib);
    downgrade(disk);

    disk.options.disk_quota = 2 * mib;
    disk.settle();
    disk.clock->advance(std::chrono::hours{2});
    disk.settle();
    CHECK(disk.stats().expired == 1);

    for (std::size_t end = count + 10; end <= 3 * count; end += 10) {
        disk.put_numbered(end - 10, 10, 4 * kib);
        disk.settle();
        const std::size_t held = disk.items("g").size();
        REQUIRE(held >= 280);
        REQUIRE(disk.has(numbered(end - held)));
    }
    CHECK_FALSE(std::filesystem::exists(disk.path("v2/perm/g/common.log")));
}

}  // namespace datacache::testing
