// The directory, its names, and the records in it: long, streamed and compressed.

#include <algorithm>
#include <cctype>
#include <filesystem>

#include "memcache/src/disk/format/names.hpp"
#include "memcache/src/disk/format/record.hpp"
#include "platform/internal/process.hpp"
#include "tests/memcache/disk/test_disk.hpp"
#include "tests/support/catch.hpp"

namespace datacache::testing {
namespace {

namespace fs = std::filesystem;
using namespace std::string_literals;

std::string read_range(disk::OpenRecord& record, const Pages& scratch, std::size_t offset,
                       std::size_t length) {
    std::string out(length, '\0');
    record.read_range(offset, std::as_writable_bytes(std::span{out}), scratch.span());
    return out;
}

/// Every other chunk compresses to a few bytes.
std::string half_empty(std::size_t length) {
    std::string value = noise(length, 3);
    for (std::size_t chunk = 0; chunk + disk::chunk_bytes <= length; chunk += 2 * disk::chunk_bytes) {
        value.replace(chunk + 100, disk::chunk_bytes - 100, disk::chunk_bytes - 100, '\0');
    }
    return value;
}

}  // namespace

TEST_CASE("any ids are distinct items inside the directory, also where case is ignored") {
    const std::string longest(CacheId::max_part_bytes, 'x');
    const std::vector<std::string> names{"",  "..",       "../../up", "a\0b"s, "a",
                                         "A", "\xc3\xa9", "1.2.840",  longest};
    TestDisk disk{EACH_LAYOUT()};
    std::vector<Put> puts;
    for (const std::string& name : names) {
        puts.push_back({{name, "item"}, noise(20, puts.size())});
        puts.push_back({{"group", name}, noise(20, puts.size())});
    }
    puts.push_back({.id = {longest, "y" + longest.substr(1)},
                    .value = noise(128 * kib, 1),
                    .metadata = noise(max_metadata_bytes, 2)});
    disk.put(puts);
    disk.close();

    for (const Put& put : puts) {
        CHECK((disk.get(put.id) == put.value));
        CHECK(disk.store().open(put.id)->info().metadata == put.metadata);
    }
    CHECK(disk.groups().size() == names.size() + 1);
    CHECK(disk.items("group") == std::set<std::string>{names.begin(), names.end()});
    CHECK(fs::exists(disk.path("v2/perm/1.2.840")) == (disk.options.layout != Layout::blocked));

    for (const auto& entry : fs::recursive_directory_iterator{disk.scratch_directory.path()}) {
        const std::string path = entry.path().lexically_relative(disk.scratch_directory.path()).string();
        CHECK(path.starts_with("cache"));
        CHECK(std::ranges::none_of(path, [](unsigned char c) { return std::isupper(c) != 0 || c > '~'; }));
    }
}

TEST_CASE("a second writer is told who has the directory, and a reader follows the first") {
    TestDisk disk{EACH_LAYOUT()};
    const CacheId temporary{"g", "scratch", Persistence::temporary};
    disk.put({{numbered(0), "first"}, {temporary, "mine"}});

    const std::optional<Error> refusal = error_of([&] { return disk.open_beside(false); });
    REQUIRE(refusal);
    CHECK(refusal->code() == ErrorCode::directory_in_use);
    CHECK(std::string{refusal->what()}.find("process " + std::to_string(platform::process_id())) !=
          std::string::npos);

    const std::unique_ptr<disk::Store> reader = disk.open_beside(true);
    reader->finish_scan();
    CHECK(read_value(*reader, numbered(0)) == "first");
    disk.put({{numbered(0), "second"}, {numbered(1), "new"}});
    CHECK(read_value(*reader, numbered(0)) == "second");
    disk.erase(numbered(1));
    CHECK_FALSE(read_value(*reader, numbered(1)));
    CHECK_ERROR(read_only, reader->erase_group("g"));

    reader->close();
    CHECK(disk.get(temporary) == "mine");
    disk.close();
    CHECK_FALSE(disk.get(temporary));
    CHECK(std::ranges::none_of(fs::directory_iterator{disk.path("v2")}, [](const fs::directory_entry& entry) {
        return disk::is_temporary_folder_name(entry.path().filename().string());
    }));
}

TEST_CASE("the scan deletes what dead sessions left, and nothing that is not the cache's") {
    TestDisk disk;
    disk.put(numbered(0), noise(100 * kib, 0));
    disk.close();

    const fs::path outside = disk.scratch_directory.path() / "outside";
    const std::vector<fs::path> foreign{disk.path("v3/perm/g/" + disk::record_file_name("a")),
                                        disk.path("v2/notes.txt"), disk.path("v2/perm/g/notes.txt"),
                                        disk.path("v2/perm/photos/cat.jpg"),
                                        outside / disk::record_file_name("a")};
    const std::vector<fs::path> dead{disk.path("v2/@host@12@temp/g/" + disk::record_file_name("a")),
                                     disk.path("v2/perm/g/" + disk::partial_file_name(1, 1)),
                                     disk.path("v2/perm/h/" + disk::partial_file_name(1, 2))};
    for (const auto& files : {foreign, dead}) {
        for (const fs::path& file : files) {
            write_file(file, "bytes");
        }
    }
    for (const char* link : {"v2/perm/link", "v2/@host@12@temp/link", "v2/@host@13@temp"}) {
        fs::create_directory_symlink(outside, disk.path(link));
    }

    CHECK(disk.has(numbered(0)));
    CHECK_FALSE(disk.stats().scan_complete);
    disk.settle();
    CHECK(disk.stats().disk_items == 1);
    CHECK(disk.stats().disk_groups == 1);
    CHECK_FALSE(fs::exists(dead[1]));
    CHECK_FALSE(fs::exists(disk.path("v2/@host@12@temp")));
    CHECK_FALSE(fs::exists(disk.path("v2/perm/h")));

    disk.close();
    disk.options.disk_quota = 32 * kib;
    disk.store().sweep();
    CHECK(disk.store().erase_group("link") == 0);
    CHECK(disk.stats().disk_items == 0);

    // The foreign file keeps the group's folder, which takes a block on some file systems.
    const auto files = platform::open_file_system(disk.path("v2").string(), Io::portable);
    CHECK(disk.stats().disk_bytes == files->status("perm/g")->disk_bytes);
    CHECK(std::ranges::all_of(foreign, [](const fs::path& file) { return read_file(file) == "bytes"; }));
}

TEST_CASE("a record of several sections reads whole and in ranges, written whole or streamed") {
    constexpr std::size_t length = disk::section_bytes + 3 * disk::chunk_bytes + 1;
    const auto [layout, compression, streamed] =
        GENERATE(std::tuple{Layout::distinct, Compression::none, false},
                 std::tuple{Layout::distinct, Compression::lz4, true},
                 std::tuple{Layout::common, Compression::lz4, false},
                 std::tuple{Layout::blocked, Compression::none, true});
    CAPTURE(layout, compression, streamed);
    TestDisk disk{layout};
    disk.options.blocked_file_size = 24 * mib;
    const std::string value = half_empty(length);
    if (streamed) {
        const TestStream stream = disk.stream(numbered(0), mib, compression);
        stream.append(value);
        stream.commit("known at the end");
    } else {
        disk.put({{.id = numbered(0),
                   .value = value,
                   .compression = compression,
                   .metadata = "known at the end"}});
    }
    CHECK((disk.get(numbered(0)) == value));
    CHECK(disk.files_in("v2/perm").size() == (layout == Layout::blocked ? 0 : 1));
    CHECK(disk.du("v2/perm") <= (compression == Compression::none ? length + 32 * kib : length * 55 / 100));

    const std::unique_ptr<disk::OpenRecord> record = disk.store().open(numbered(0));
    const Pages scratch{record->range_scratch_bytes()};
    CHECK(record->info().metadata == "known at the end");
    for (const std::size_t offset : {length - 70'000, std::size_t{5}, disk::section_bytes - 30'000}) {
        CHECK((read_range(*record, scratch, offset, 70'000) == value.substr(offset, 70'000)));
    }
    CHECK_ERROR(invalid_argument, read_range(*record, scratch, length, 1));
}

TEST_CASE("only the ranges of a record that are damaged fail") {
    TestDisk disk{Layout::distinct};
    const std::string value = noise(4 * disk::chunk_bytes, 0);
    disk.put(numbered(0), value);
    overwrite(disk.files_in("v2/perm").front(), disk::page_bytes + 2 * disk::chunk_bytes + 9, "flaw");

    const std::unique_ptr<disk::OpenRecord> record = disk.store().open(numbered(0));
    const Pages scratch{record->range_scratch_bytes()};
    CHECK_ERROR(damaged, read_range(*record, scratch, 3 * disk::chunk_bytes - 1, 1));
    CHECK(read_range(*record, scratch, 10, 50) == value.substr(10, 50));
    CHECK(disk.stats().damaged == 1);
    CHECK_FALSE(disk.has(numbered(0)));
}

TEST_CASE("a stream appears only at its commit, and one that is dropped leaves no trace") {
    TestDisk disk{EACH_LAYOUT()};
    disk.options.blocked_file_size = mib;
    disk.put(numbered(0), "old");
    const std::uint64_t before = disk.stats().disk_bytes;
    const std::string value = noise(GENERATE(300 * kib, 2 * mib), 1);
    {
        const TestStream dropped = disk.stream({"other", "dropped"}, 200 * kib);
        dropped.append(value);
    }
    disk.settle();
    CHECK(disk.stats().disk_bytes == before);
    CHECK_FALSE(fs::exists(disk.path("v2/perm/other")));

    // A neighbour keeps a block from growing where it is.
    const TestStream stream = disk.stream(numbered(0), 100 * kib);
    disk.put(numbered(1), noise(70 * kib, 2));
    stream.append(value);
    CHECK(disk.get(numbered(0)) == "old");
    stream.commit();
    CHECK((disk.get(numbered(0)) == value));

    const TestStream outliving = disk.stream(numbered(2), 200 * kib);
    disk.close();
}

TEST_CASE("without its codec a compressed record is named and kept") {
    TestDisk disk{EACH_LAYOUT()};
    const std::string value = half_empty(100 * kib);
    disk.put({{.id = numbered(0), .value = value, .compression = Compression::zstd},
              {.id = numbered(1), .value = noise(100 * kib, 1), .compression = Compression::zstd}});
    disk.close();

    const std::shared_ptr<const Codec> codec = std::exchange(disk.options.codec, nullptr);
    CHECK_ERROR(missing_codec, disk.get(numbered(0)));
    CHECK((disk.get(numbered(1)) == noise(100 * kib, 1)));
    CHECK(disk.verify().empty());
    disk.close();

    disk.options.codec = codec;
    CHECK((disk.get(numbered(0)) == value));
}

TEST_CASE("an open record yields its own value or fails, whatever is written later") {
    TestDisk disk{EACH_LAYOUT()};
    disk.options.blocked_file_size = 256 * kib;
    disk.put(numbered(0), noise(128 * kib, 0));
    const std::unique_ptr<disk::OpenRecord> record = disk.store().open(numbered(0));
    const Pages scratch{record->range_scratch_bytes()};
    disk.put(numbered(0), noise(128 * kib, 1));
    disk.put(numbered(0), noise(128 * kib, 2));
    disk.settle();

    if (disk.options.layout == Layout::blocked) {
        CHECK_ERROR(damaged, read_range(*record, scratch, 0, 100));
    } else {
        CHECK(read_range(*record, scratch, 0, 100) == noise(100, 0));
    }
    CHECK(disk.stats().damaged == 0);
    CHECK(disk.has(numbered(0)));
}

}  // namespace datacache::testing
