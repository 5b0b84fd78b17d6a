// A group's log as many segments: its catalog, its compaction, and what a crash leaves in it.

#include <atomic>
#include <cerrno>
#include <filesystem>
#include <thread>

#include <datacache/datacache.hpp>

#include "tests/memcache/disk/test_volume.hpp"
#include "tests/support/catch.hpp"

namespace datacache::testing {
namespace {

/// A store whose segments are as short as they can be, with no quota to sweep it.
class SegmentedDisk : public TestDisk {
public:
    SegmentedDisk() { options.disk_quota = 512 * kib; }

    /// Eternal items are outside the quota.
    static CacheId id(std::size_t number) { return {"g", std::to_string(number), Persistence::eternal}; }

    void fill(std::size_t first, std::size_t count, std::uint64_t version = 0, std::size_t step = 1) {
        std::vector<Put> puts;
        for (std::size_t item = first; item < first + count; item += step) {
            puts.push_back({id(item), noise(length, version + item)});
        }
        put(puts);
    }

    [[nodiscard]] std::vector<std::filesystem::path> named(const std::string& extension) const {
        std::vector<std::filesystem::path> found = files_in("v2/ethe/g/segments");
        std::erase_if(found,
                      [&](const std::filesystem::path& file) { return file.extension() != extension; });
        return found;
    }

    [[nodiscard]] std::filesystem::path file_with(std::size_t item, std::uint64_t version) const {
        for (const std::filesystem::path& file : files_in("v2/ethe")) {
            if (read_file(file).find(noise(100, version + item)) != std::string::npos) {
                return file;
            }
        }
        throw std::logic_error{"that value is in no file"};
    }

    static constexpr std::size_t length = 2000;
};

}  // namespace

TEST_CASE("a look-up takes a few reads, however many segments the group has") {
    constexpr std::size_t count = 3000;
    SegmentedDisk disk;
    const std::shared_ptr<TestVolume> volume = TestVolume::under(disk);
    for (std::size_t first = 0; first < count; first += 20) {
        disk.fill(first, 20);
    }
    disk.close();
    CHECK(disk.named(".log").size() >= 150);
    CHECK(disk.named(".dcx").size() <= 8);

    volume->reads = 0;
    for (std::size_t item = 0; item < count; item += 10) {
        REQUIRE(disk.get(SegmentedDisk::id(item * 7 % count)) ==
                noise(SegmentedDisk::length, item * 7 % count));
        REQUIRE_FALSE(disk.has(SegmentedDisk::id(count + item)));
    }
    CHECK(volume->reads / (count / 10) <= 4);

    disk.settle();
    CHECK(disk.stats().eternal_bytes == disk.du("v2/ethe"));
    CHECK(disk.items("g").size() == count);
}

TEST_CASE("a catalog that is damaged or missing loses nothing, and is made again") {
    constexpr std::size_t count = 400;
    SegmentedDisk disk;
    for (std::size_t first = 0; first < count; first += 20) {
        disk.fill(first, 20);
    }
    if (GENERATE(false, true)) {
        disk.close();
    }
    disk.store().trim();

    const std::filesystem::path file = disk.named(".dcx").front();
    SECTION("damaged") {
        overwrite(file, 100, "damage");
        CHECK(disk.verify().size() == 1);
    }
    SECTION("cut short") {
        std::filesystem::resize_file(file, 20);
    }
    SECTION("deleted") {
        std::filesystem::remove(file);
    }

    CHECK(read_value(*disk.open_beside(true), SegmentedDisk::id(30)) == noise(SegmentedDisk::length, 30));
    disk.erase(SegmentedDisk::id(31));
    for (std::size_t item = 0; item < count; ++item) {
        REQUIRE(disk.has(SegmentedDisk::id(item)) == (item != 31));
    }

    disk.settle();
    disk.close();
    disk.settle();
    CHECK(disk.verify().empty());
    CHECK(disk.stats().eternal_bytes == disk.du("v2/ethe"));
    CHECK(disk.named(".dcx").front().filename().string().starts_with("000000000001"));
}

TEST_CASE("what is left of mostly dead segments is gathered, and an empty log leaves no folder") {
    constexpr std::size_t count = 800;
    SegmentedDisk disk;
    disk.fill(0, count);

    std::vector<CacheId> gone;
    std::vector<CacheId> left;
    for (std::size_t item = 0; item < count; ++item) {
        (item % 10 == 0 ? left : gone).push_back(SegmentedDisk::id(item));
    }
    disk.erase_all(gone);
    disk.settle();

    CHECK(disk.named(".log").size() <= 7);
    CHECK(disk.stats().eternal_bytes == disk.du("v2/ethe"));
    CHECK(disk.stats().disk_items == left.size());
    for (std::size_t item = 0; item < count; ++item) {
        REQUIRE(disk.get(SegmentedDisk::id(item)) ==
                (item % 10 == 0 ? std::optional{noise(SegmentedDisk::length, item)} : std::nullopt));
    }

    disk.erase_all(left);
    CHECK(std::filesystem::is_empty(disk.path("v2/ethe")));
    CHECK(disk.stats().eternal_bytes == 0);
}

TEST_CASE("a record that a crash left hidden in an older segment never comes to light") {
    SegmentedDisk disk;
    disk.fill(0, 200);

    // The older record's mark is put back, as if the crash had come before it was written.
    const CacheId id = SegmentedDisk::id(40);
    const std::filesystem::path older = disk.file_with(40, 0);
    const std::string before = read_file(older);
    disk.put({{.id = id, .value = "new value", .expiry = std::chrono::hours{1}}});
    disk.fill(200, 100);
    disk.close();
    overwrite(older, 0, before);
    REQUIRE(disk.get(id) == "new value");

    SECTION("when the newer one is erased") {
        disk.erase(id);
    }
    SECTION("when it is replaced, and then erased") {
        disk.put(id, "newest value");
        disk.erase(id);
    }
    SECTION("when it expires") {
        disk.clock->advance(std::chrono::hours{2});
    }
    SECTION("when the older segment is compacted") {
        disk.fill(25, 15, 1000);
        disk.fill(41, 15, 1000);
        disk.settle();
        REQUIRE_FALSE(std::filesystem::exists(older));
        CHECK(disk.get(id) == "new value");
        disk.erase(id);
    }
    disk.settle();

    // The newer segment goes too.
    disk.fill(180, 60, 2000);
    disk.settle();
    disk.close();
    CHECK_FALSE(disk.get(id));
}

TEST_CASE("a record in an older segment stays if its replacement fails, and is retired when one succeeds") {
    SegmentedDisk disk;
    disk.fill(0, 100);
    const std::string older = disk.file_with(20, 0).filename().string();
    disk.close();

    disk.fail(FileOperation::sync, EIO, older);
    CHECK_ERROR(io_error, disk.put(SegmentedDisk::id(20), "new value"));
    CHECK_ERROR(io_error, disk.erase(SegmentedDisk::id(20)));
    CHECK(disk.get(SegmentedDisk::id(20)) == "new value");

    disk.heal();
    disk.erase(SegmentedDisk::id(20));
    disk.close();
    CHECK_FALSE(disk.has(SegmentedDisk::id(20)));
    CHECK(disk.items("g").size() == 99);
}

TEST_CASE("readers and listings miss nothing while segments are added, compacted and catalogued") {
    constexpr std::size_t count = 240;
    const bool read_only = GENERATE(false, true);
    SegmentedDisk disk;
    disk.fill(0, count);

    const std::unique_ptr<disk::Store> beside = read_only ? disk.open_beside(true) : nullptr;
    disk::Store& reader = read_only ? *beside : disk.store();
    std::atomic<bool> is_writing{true};
    std::size_t missed = 0;
    std::thread reading{[&] {
        while (is_writing) {
            std::set<std::string> listed;
            reader.list_items("g", [&](const CacheId& id) { listed.emplace(id.item()); });
            for (std::size_t item = 0; item < count; item += 4) {
                missed += read_value(reader, SegmentedDisk::id(item)) == noise(SegmentedDisk::length, item)
                              ? 0U
                              : 1U;
                missed += listed.contains(std::to_string(item)) ? 0U : 1U;
            }
        }
    }};

    // Every fourth item is never written again, so only compactions move it.
    for (std::uint64_t version = 1; version <= 6; ++version) {
        for (std::size_t first = 1; first < 4; ++first) {
            disk.fill(first, count - first, version * 1000, 4);
            disk.settle();
        }
    }
    is_writing = false;
    reading.join();

    CHECK(missed == 0);
    CHECK(read_value(reader, SegmentedDisk::id(1)) == noise(SegmentedDisk::length, 6001));
    CHECK(reader.verify([](const Damage&) {}) == count);
}

TEST_CASE("a change of priority writes one byte, and outlives a restart and a compaction") {
    TestDisk disk{EACH_LAYOUT()};
    const std::shared_ptr<TestVolume> volume = TestVolume::under(disk);
    disk.put_numbered(0, 3, 300 * kib);

    disk::RecordInfo info = disk.store().open(numbered(1))->info();
    info.priority = GENERATE(Priority::low, Priority::high);
    volume->written_bytes = 0;
    CHECK(disk.store().set_priority(info));
    CHECK(volume->written_bytes == 1);

    disk.close();
    CHECK(disk.store().open(numbered(1))->info().priority == info.priority);
    CHECK(disk.store().open(numbered(0))->info().priority == Priority::normal);

    disk.erase_all({numbered(0), numbered(2)});
    disk.settle();
    CHECK(disk.store().open(numbered(1))->info().priority == info.priority);
    CHECK((disk.get(numbered(1)) == noise(300 * kib, 1)));
    CHECK(disk.verify().empty());

    info.metadata = "other";
    CHECK_FALSE(disk.store().set_priority(info));
    disk.erase(numbered(1));
    info.metadata.clear();
    CHECK_FALSE(disk.store().set_priority(info));
}

TEST_CASE("set_priority does not write a large item again, whether or not it is in memory") {
    TestDisk disk;
    disk.options.memory_limit = 16 * mib;
    DataCache cache{disk.options};
    cache.add_persistent(numbered(0), cache.alloc<std::byte[]>(mib));
    cache.flush();
    if (GENERATE(false, true)) {
        cache.trim();
    }

    disk.fail(FileOperation::create, EIO);
    CHECK(cache.set_priority(numbered(0), Priority::high));
    cache.flush();
    cache.trim();
    CHECK(cache.info(numbered(0))->priority == Priority::high);
}

}  // namespace datacache::testing
