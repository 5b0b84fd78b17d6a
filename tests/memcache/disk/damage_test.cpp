// Files that are changed behind the store's back, and a disk that fails.

#include <cerrno>
#include <filesystem>
#include <future>
#include <iterator>

#include "memcache/src/disk/format/record.hpp"
#include "memcache/src/disk/log/log_recovery.hpp"
#include "tests/memcache/disk/test_disk.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/wait.hpp"

namespace datacache::testing {
namespace {

namespace fs = std::filesystem;
using namespace std::chrono_literals;

struct Place {
    fs::path file;
    std::size_t offset;
};

Place last_place_of(const TestDisk& disk, const std::string& bytes) {
    for (const fs::path& file : disk.files_in("v2")) {
        if (const std::size_t offset = read_file(file).rfind(bytes); offset != std::string::npos) {
            return {file, offset};
        }
    }
    throw std::logic_error{"those bytes are in no file"};
}

std::string log_path_of(Layout layout) {
    return layout == Layout::common ? "v2/perm/g/common.log" : "v2/blocked.index";
}

void put_numbered(TestDisk& disk, std::size_t count, std::size_t length, std::uint64_t version = 0) {
    std::vector<Put> puts;
    puts.reserve(count);
    for (std::size_t item = 0; item < count; ++item) {
        puts.push_back({numbered(item), noise(length, version + item)});
    }
    disk.put(puts);
}

/// Any other value than the right one fails the test.
std::size_t count_intact(TestDisk& disk, std::size_t count, std::size_t length, std::uint64_t version = 0) {
    std::size_t intact = 0;
    for (std::size_t item = 0; item < count; ++item) {
        if (const std::optional<std::string> value = disk.get(numbered(item))) {
            REQUIRE((*value == noise(length, version + item)));
            ++intact;
        }
    }
    return intact;
}

}  // namespace

TEST_CASE("damage to a record loses that item alone, and brings no older value back") {
    TestDisk disk{EACH_LAYOUT()};
    const bool in_header = GENERATE(false, true);
    const auto [count, length] =
        GENERATE(std::pair<std::size_t, std::size_t>{8, 500}, std::pair{std::size_t{40}, 65 * kib});
    CAPTURE(disk.options.layout, in_header, count);
    put_numbered(disk, count, length);
    put_numbered(disk, count, length, 100);
    disk.close();

    const Place place = last_place_of(disk, in_header ? "gitem-5byte[]" : noise(100, 105));
    overwrite(place.file, place.offset + 3, "\xff");

    const std::vector<Damage> found = disk.verify();
    REQUIRE(found.size() == 1);
    CHECK(disk.path(found[0].path) == place.file);
    CHECK(found[0].item == (in_header ? "" : "g/item-5"));

    CHECK_FALSE(disk.get(numbered(5)));
    CHECK(count_intact(disk, count, length, 100) == count - 1);
    CHECK(disk.stats().damaged == 1);

    disk.close();
    CHECK(count_intact(disk, count, length, 100) == count - 1);
    CHECK(disk.verify().empty());
}

TEST_CASE("a log that is cut anywhere keeps what came before, and no older value") {
    TestDisk disk{GENERATE(Layout::common, Layout::blocked)};
    const std::size_t cut_bytes = GENERATE(9U, 2000U, 4001U, 9000U);
    put_numbered(disk, 100, 20);
    put_numbered(disk, 100, 20, 1000);
    disk.close();

    const fs::path log = disk.path(log_path_of(disk.options.layout));
    const std::size_t end_of_records = last_place_of(disk, "gitem-99byte[]").offset;
    fs::resize_file(log, end_of_records - cut_bytes);
    CHECK_FALSE(disk.verify().empty());

    const std::size_t intact = count_intact(disk, 100, 20, 1000);
    CHECK(intact >= 99 - cut_bytes / 100);
    CHECK(disk.stats().damaged == 100 - intact);

    put_numbered(disk, 100, 20, 2000);
    disk.close();
    CHECK(count_intact(disk, 100, 20, 2000) == 100);
}

TEST_CASE("a damaged manifest or index is rebuilt from the records") {
    constexpr std::size_t count = 1500;
    TestDisk disk{GENERATE(Layout::common, Layout::blocked)};
    const bool in_manifest = GENERATE(false, true);
    put_numbered(disk, count, 10);
    put_numbered(disk, count, 10, 5000);
    disk.erase(numbered(7));
    disk.close();

    const std::string log = log_path_of(disk.options.layout);
    const disk::Run run = disk::read_manifest(*disk.files->open(log, platform::OpenMode::read))->runs.back();
    overwrite(disk.path(log), in_manifest ? 20 : static_cast<std::size_t>(run.position), "damage");

    CHECK(read_value(*disk.open_beside(true), numbered(8)) == noise(10, 5008));
    CHECK(disk.verify().size() == 1);
    CHECK(count_intact(disk, count, 10, 5000) == count - 1);
    CHECK(disk.stats().damaged == 0);
    CHECK(disk.verify().empty());
}

TEST_CASE("a rebuilt manifest is synced") {
    TestDisk disk{GENERATE(Layout::common, Layout::blocked)};
    put_numbered(disk, 10, 20);
    disk.close();
    const std::string log = log_path_of(disk.options.layout);
    fs::resize_file(disk.path(log), fs::file_size(disk.path(log)) - 300);

    std::vector<FileOperation> changes;
    disk.files->set_hook([&](FileOperation operation, const std::string& path) {
        if (path == log && (operation == FileOperation::write || operation == FileOperation::sync)) {
            changes.push_back(operation);
        }
        return 0;
    });
    CHECK(disk.has(numbered(0)));
    disk.heal();
    REQUIRE_FALSE(changes.empty());
    CHECK(changes.back() == FileOperation::sync);
}

TEST_CASE("an erasure does not succeed in a log whose index could not be rebuilt in full") {
    constexpr std::size_t count = disk::max_unwritten_entries + 10;
    TestDisk disk{GENERATE(Layout::common, Layout::blocked)};
    put_numbered(disk, disk.options.layout == Layout::common ? count : count / 2, 4);
    const CacheId last{disk.options.layout == Layout::common ? "g" : "other", "last"};
    disk.put(last, "value");
    disk.close();
    overwrite(disk.path(log_path_of(disk.options.layout)), 20, "damage");

    disk.fail(FileOperation::write, ENOSPC);
    REQUIRE_FALSE(disk.has(last));
    CHECK_ERROR(disk_full, disk.erase(last));
    if (disk.options.layout == Layout::blocked) {
        CHECK_ERROR(disk_full, disk.store().erase_group("other"));
    }

    disk.heal();
    disk.erase(last);
    disk.close();
    CHECK_FALSE(disk.has(last));
    CHECK(disk.has(numbered(0)));
}

TEST_CASE("damage to a retired record does not hide its successor in another layout") {
    TestDisk disk{GENERATE(Layout::common, Layout::blocked)};
    put_numbered(disk, 2, 100);
    disk.put({{numbered(0), "moved", Layout::distinct}});
    const Place mark = last_place_of(disk, "#dc-gone");
    overwrite(mark.file, mark.offset, "damage");

    CHECK(disk.get(numbered(0)) == "moved");
    disk.settle();
    disk.close();
    CHECK(disk.get(numbered(0)) == "moved");
}

TEST_CASE("a distinct file that is cut, emptied or another item's is a counted miss") {
    TestDisk disk{Layout::distinct};
    put_numbered(disk, 4, 100 * kib);
    const auto file_of = [&](std::size_t item) { return last_place_of(disk, noise(100, item)).file; };

    fs::resize_file(file_of(0), 50 * kib);
    fs::resize_file(file_of(1), 0);
    fs::copy_file(file_of(3), file_of(2), fs::copy_options::overwrite_existing);

    CHECK(disk.verify().size() == 3);
    CHECK(count_intact(disk, 4, 100 * kib) == 1);
    CHECK(count_intact(disk, 4, 100 * kib) == 1);
    CHECK(disk.stats().damaged == 3);
}

TEST_CASE("a log that is deleted while it is open is not written to") {
    TestDisk disk{GENERATE(Layout::common, Layout::blocked)};
    put_numbered(disk, 3, 100);
    fs::remove(disk.path(log_path_of(disk.options.layout)));

    disk.put(numbered(9), "after");
    CHECK(disk.stats().damaged == 3);
    disk.close();
    CHECK(disk.get(numbered(9)) == "after");
    CHECK(count_intact(disk, 3, 100) == 0);
}

TEST_CASE("a record that a crash left hidden in another layout never comes to light") {
    TestDisk disk{Layout::common};
    const CacheId id{"g", "moved"};
    disk.put({{id, "old value", Layout::distinct}});
    const fs::path file = disk.files_in("v2/perm").front();
    const std::string old_file = read_file(file);
    disk.put({{id, "new value", Layout::common, 1h}});
    disk.close();
    write_file(file, old_file);
    REQUIRE(disk.get(id) == "new value");

    SECTION("when the newer one is erased") {
        disk.erase(id);
    }
    SECTION("when it expires") {
        disk.clock->advance(2h);
    }
    SECTION("when it is damaged") {
        const Place place = last_place_of(disk, "new value");
        overwrite(place.file, place.offset, "N");
    }
    CHECK_FALSE(disk.get(id));
    disk.settle();
    disk.close();
    CHECK_FALSE(disk.get(id));
}

TEST_CASE("a write that fails names its cause, keeps the old value, and works later") {
    TestDisk disk{EACH_LAYOUT()};
    const std::size_t length = GENERATE(100U, 128U * 1024);
    const FileOperation operation = GENERATE(FileOperation::write, FileOperation::sync);
    CAPTURE(disk.options.layout, length, operation);
    put_numbered(disk, 2, length);

    bool has_failed = false;
    disk.files->set_hook([&](FileOperation asked, const std::string&) {
        return asked == operation && !std::exchange(has_failed, true) ? ENOSPC : 0;
    });
    CHECK_ERROR(disk_full, disk.put(numbered(0), noise(length, 7)));
    disk.heal();
    CHECK(count_intact(disk, 2, length) == 2);

    // A record whose sync failed may have reached the disk all the same.
    disk.close();
    const std::optional<std::string> reopened = disk.get(numbered(0));
    CHECK((reopened == noise(length, 0) || reopened == noise(length, 7)));
    CHECK((disk.get(numbered(1)) == noise(length, 1)));

    put_numbered(disk, 2, length, 50);
    CHECK(count_intact(disk, 2, length, 50) == 2);
    CHECK(disk.verify().empty());
}

TEST_CASE("a disk that refuses every write keeps the old value, and can be erased from") {
    TestDisk disk{EACH_LAYOUT()};
    put_numbered(disk, 3, 100);
    disk.fail(FileOperation::write, ENOSPC);
    CHECK_ERROR(disk_full, disk.put(numbered(0), "refused"));
    CHECK(disk.get(numbered(0)) == noise(100, 0));
    disk.erase(numbered(0));
    disk.erase(numbered(1));
    CHECK(disk.items("g") == std::set<std::string>{"item-2"});

    disk.close();
    CHECK(read_value(*disk.open_beside(true), numbered(1)) == std::nullopt);
    CHECK(count_intact(disk, 3, 100) == 1);

    disk.heal();
    disk.put(numbered(0), noise(100, 0));
    disk.close();
    CHECK(count_intact(disk, 3, 100) == 2);
    CHECK_FALSE(fs::exists(disk.path(log_path_of(disk.options.layout) + ".retired")));
}

TEST_CASE("a disk that has no room even for a note is erased from with the reserve's") {
    TestDisk disk{GENERATE(Layout::common, Layout::blocked)};
    put_numbered(disk, 3, 100);
    disk.files->set_hook([&](FileOperation operation, const std::string&) {
        const bool takes_room =
            operation == FileOperation::write || operation == FileOperation::make_directory;
        return takes_room && fs::exists(disk.path("v2/reserve")) ? ENOSPC : 0;
    });

    disk.erase(numbered(0));
    disk.close();
    CHECK(disk.items("g") == std::set<std::string>{"item-1", "item-2"});
}

TEST_CASE("an erasure whose sync failed does not succeed until one works") {
    TestDisk disk{EACH_LAYOUT()};
    put_numbered(disk, 2, 100);

    disk.fail(disk.options.layout == Layout::distinct ? FileOperation::sync_directory : FileOperation::sync,
              EIO);
    CHECK_ERROR(io_error, disk.erase(numbered(0)));
    disk.store().trim();
    CHECK_ERROR(io_error, disk.erase(numbered(0)));

    disk.heal();
    disk.erase(numbered(0));
    CHECK(count_intact(disk, 2, 100) == 1);
}

TEST_CASE("syncs that keep failing do not use up the descriptors") {
    constexpr std::size_t count = 100;
    const auto open_descriptors = [] { return std::distance(fs::directory_iterator{"/proc/self/fd"}, {}); };
    const auto id_in = [](std::size_t group) { return numbered(0, std::to_string(group)); };
    TestDisk disk{Layout::common};
    for (std::size_t group = 0; group < count; ++group) {
        disk.put(id_in(group), "value");
    }
    disk.store().trim();
    const auto before = open_descriptors();

    disk.fail(FileOperation::sync, EIO);
    for (std::size_t group = 0; group < count; ++group) {
        CHECK_ERROR(io_error, disk.erase(id_in(group)));
    }
    CHECK(open_descriptors() - before <= 70);

    disk.heal();
    disk.put(id_in(count), "after");
    for (std::size_t group = 0; group < count; ++group) {
        disk.erase(id_in(group));
    }
    CHECK(disk.groups() == std::set{std::to_string(count)});
}

TEST_CASE("a stream syncs the blocked file through a descriptor of its own") {
    TestDisk disk{Layout::blocked};
    put_numbered(disk, 1, 100);
    disk.fail(FileOperation::open, EMFILE, "blocked.data");
    CHECK_ERROR(io_error, disk.stream(numbered(1), mib));
    put_numbered(disk, 1, 100);
}

TEST_CASE("the lock shows an open session even on a full disk") {
    TestDisk disk;
    disk.fail(FileOperation::write, ENOSPC);
    CHECK_FALSE(disk.has(numbered(0)));
    CHECK(fs::file_size(disk.path("v2/lock")) != 0);
    disk.close();
    CHECK(fs::file_size(disk.path("v2/lock")) == 0);
}

TEST_CASE("an error in reading is not taken for damage") {
    TestDisk disk{EACH_LAYOUT()};
    put_numbered(disk, 1, 100 * kib);
    disk.close();

    disk.fail(FileOperation::read, EIO);
    CHECK_ERROR(io_error, disk.get(numbered(0)));
    disk.heal();
    CHECK(count_intact(disk, 1, 100 * kib) == 1);
    CHECK(disk.stats().damaged == 0);
}

TEST_CASE("writing resumes after the directory vanished") {
    TestDisk disk{EACH_LAYOUT()};
    put_numbered(disk, 3, 100);
    fs::remove_all(disk.path());
    CHECK_ERROR(io_error, disk.put(numbered(9), "after"));

    SECTION("when it is put back") {
        fs::create_directory(disk.path());
    }
    SECTION("when it has stayed away") {
        disk.clock->advance(1min);
    }
    disk.put(numbered(9), "after");
    CHECK(disk.stats().damaged == 3);
    CHECK(disk.stats().disk_items == 1);
    CHECK_ERROR(directory_in_use, disk.open_beside(false));
    disk.close();
    CHECK(disk.get(numbered(9)) == "after");
}

TEST_CASE("a directory that was moved away is waited for") {
    TestDisk disk;
    put_numbered(disk, 3, 100);
    const fs::path elsewhere = disk.scratch_directory.path() / "elsewhere";
    fs::rename(disk.path(), elsewhere);
    CHECK_ERROR(io_error, disk.put(numbered(9), "after"));
    disk.clock->advance(1min);
    CHECK_ERROR(io_error, disk.put(numbered(9), "after"));

    fs::rename(elsewhere, disk.path());
    disk.put(numbered(9), "after");
    CHECK(count_intact(disk, 3, 100) == 3);
}

TEST_CASE("a read does not wait for a write's sync") {
    TestDisk disk{EACH_LAYOUT()};
    put_numbered(disk, 2, 100);
    Gate gate;
    disk.files->set_hook([&](FileOperation operation, const std::string&) {
        if (operation == FileOperation::sync) {
            gate.pass();
        }
        return 0;
    });

    std::future<void> writing = std::async(std::launch::async, [&] { disk.put(numbered(0), "new"); });
    gate.await_arrival();
    CHECK(count_intact(disk, 2, 100) == 2);
    gate.open();
    writing.get();
    disk.heal();
    CHECK(disk.get(numbered(0)) == "new");
}

}  // namespace datacache::testing
