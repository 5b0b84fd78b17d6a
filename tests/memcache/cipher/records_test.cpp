// What an encrypted directory shows, and what it does with bytes that were changed.

#include <algorithm>
#include <cerrno>
#include <cstring>

#include <datacache/datacache.hpp>

#include "memcache/src/disk/format/names.hpp"
#include "memcache/src/disk/format/record.hpp"
#include "tests/memcache/disk/test_disk.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/directory_contents.hpp"
#include "tests/support/test_key.hpp"

namespace datacache::testing {
namespace {

using disk::chunk_bytes;

/// Compresses to half with the ZeroTailCodec.
std::string half_zeros(std::size_t bytes, std::uint64_t seed) {
    std::string value = noise(bytes, seed);
    for (std::size_t start = chunk_bytes / 2; start < bytes; start += chunk_bytes) {
        std::memset(&value[start], 0, std::min(chunk_bytes / 2, bytes - start));
    }
    return value;
}

std::vector<std::filesystem::path> record_files(const TestDisk& disk) {
    return disk.files_in(disk::permanent_path);
}

/// A distinct file, as someone who knows the format and not the key would change it.
struct Forgery {
    explicit Forgery(std::filesystem::path file) : path{std::move(file)}, bytes{read_file(path)} {}

    [[nodiscard]] disk::Bytes chunk(std::size_t index) {
        return std::as_writable_bytes(std::span{bytes})
            .subspan(static_cast<std::size_t>(header.body_offset) + index * chunk_bytes, chunk_bytes);
    }

    /// Mends every checksum.
    void save() {
        for (std::size_t index = 0; index < header.chunks.size(); ++index) {
            header.chunks[index].checksum = disk::chunk_checksum(header.origin, index, chunk(index));
        }
        disk::encode_header(header, 0, std::as_writable_bytes(std::span{bytes}));
        write_file(path, bytes);
    }

    std::filesystem::path path;
    std::string bytes;
    disk::RecordHeader header = *disk::parse_header(std::as_bytes(std::span{bytes}), 0);
};

TEST_CASE("with a key no pixel, name or metadata is in the directory, and without one all are") {
    const bool has_key = GENERATE(false, true);
    TestDisk disk{EACH_LAYOUT()};
    disk.options.cipher = has_key ? test_key() : nullptr;
    const std::string study = "1.2.840.99.1234567";
    std::vector<std::string> secrets{study, "byte[]"};
    const auto secret = [&](const std::string& kind) {
        return secrets.emplace_back(kind + " of Jane Doe " + std::to_string(secrets.size()) + '.');
    };

    for (const Persistence persistence : disk::all_persistences) {
        for (const Compression compression : {Compression::none, Compression::lz4}) {
            for (const std::size_t length : {kib, 128 * kib}) {
                disk.put({{.id = {study, secret("/scans/path"), persistence},
                           .value = secret("pixels") + half_zeros(length, 1) + secret("last pixels"),
                           .compression = compression,
                           .metadata = secret("metadata")}});
                const TestStream stream = disk.stream({study, secret("stream"), persistence}, 0, compression);
                stream.append(secret("streamed pixels") + half_zeros(length, 2));
                stream.commit(secret("streamed metadata"));
            }
        }
    }
    const TestStream unfinished = disk.stream({study, "unfinished"}, 0);
    unfinished.append(secret("unfinished pixels") + noise(400 * kib, 3));

    const DirectoryContents contents = read_directory(disk.path());
    for (const std::string& text : secrets) {
        CAPTURE(disk.options.layout, has_key, text);
        CHECK(where_is(contents, text).empty() == has_key);
    }
    CHECK(disk.groups() == std::set{study});
    CHECK(disk.items(study).size() == 24);
}

TEST_CASE("encrypted records of every length are read back, whole and in ranges") {
    TestDisk disk{EACH_LAYOUT()};
    disk.options.cipher = test_key();
    disk.options.blocked_file_size = 40 * mib;
    disk.allowance = GENERATE(std::size_t{disk::min_allowance_bytes}, 16 * mib);
    const Compression compression =
        disk.allowance == 16 * mib && GENERATE(false, true) ? Compression::lz4 : Compression::none;

    std::vector<Put> puts;
    for (const std::size_t length : {0 * kib, kib, chunk_bytes, chunk_bytes + 1, 512 * kib, 512 * kib + 2,
                                     2 * mib, disk::section_bytes + 2 * chunk_bytes + 1}) {
        puts.push_back(
            {.id = numbered(length), .value = half_zeros(length, length), .compression = compression});
    }
    disk.put(puts);
    disk.close();

    for (const Put& put : puts) {
        CAPTURE(disk.options.layout, disk.allowance, compression, put.value.size());
        CHECK((disk.get(put.id) == put.value));

        const auto record = disk.store().open(put.id);
        const Pages scratch{record->range_scratch_bytes()};
        std::string tail(std::min(put.value.size(), 3 * chunk_bytes), '\0');
        record->read_range(put.value.size() - tail.size(), std::as_writable_bytes(std::span{tail}),
                           scratch.span());
        CHECK(put.value.ends_with(tail));
    }
    CHECK(disk.verify().empty());
}

TEST_CASE("the longest names and metadata fit an encrypted header") {
    TestDisk disk{EACH_LAYOUT()};
    disk.options.cipher = test_key();
    disk.allowance = disk::min_allowance_bytes;
    const CacheId id{noise(CacheId::max_part_bytes, 1), noise(CacheId::max_part_bytes, 2)};
    const std::string metadata = noise(max_metadata_bytes, 3);
    const std::string value = noise(chunk_bytes, 4);

    disk.put({{.id = id, .value = value, .metadata = metadata}});
    CHECK((disk.get(id) == value));
    const TestStream stream = disk.stream(id, 0);
    stream.append(value + value);
    stream.commit(metadata);
    CHECK((disk.get(id) == value + value));
    CHECK((disk.store().open(id)->info().metadata == metadata));
    CHECK((disk.store().open(id)->info().id == id));
}

TEST_CASE("compression still saves space with a key") {
    TestDisk disk{Layout::distinct};
    disk.options.cipher = test_key();
    disk.put({{.id = numbered(0), .value = half_zeros(mib, 1), .compression = Compression::lz4}});
    CHECK(std::filesystem::file_size(record_files(disk).at(0)) < mib / 2 + 4 * kib);
}

TEST_CASE("no two writes share a key stream, even with one value and a clock that stands still") {
    TestDisk disk{Layout::distinct};
    disk.options.cipher = test_key();
    std::set<std::string> starts;
    for (int write = 0; write < 4; ++write) {
        disk.put(numbered(0), std::string(2 * chunk_bytes, '\0'));
        disk.close();
        Forgery file{record_files(disk).at(0)};
        for (const std::size_t index : {0U, 1U}) {
            starts.emplace(reinterpret_cast<const char*>(file.chunk(index).data()), 16);
        }
    }
    CHECK(starts.size() == 8);
}

TEST_CASE("a record that is changed, with its checksums mended, is a counted miss") {
    TestDisk disk{Layout::distinct};
    disk.options.cipher = test_key();
    const std::string value = noise(4 * chunk_bytes, 1);
    disk.put(numbered(1), noise(value.size(), 2));
    Forgery other{record_files(disk).at(0)};
    disk.erase(numbered(1));
    disk.put({{.id = numbered(0), .value = value, .metadata = "shape"}});
    disk.close();

    Forgery file{record_files(disk).at(0)};
    disk::RecordHeader& header = file.header;
    file.save();
    REQUIRE((disk.get(numbered(0)) == value));
    disk.close();

    std::string named;
    SECTION("a bit of a chunk") {
        file.chunk(2)[100] ^= std::byte{1};
        named = "g/item-0";
    }
    SECTION("two chunks swapped, with their tags") {
        std::ranges::swap_ranges(file.chunk(1), file.chunk(2));
        std::swap(header.chunks[1], header.chunks[2]);
        named = "g/item-0";
    }
    SECTION("a chunk of another record") {
        std::ranges::copy(other.chunk(1), file.chunk(1).begin());
        header.chunks[1] = other.header.chunks[1];
        named = "g/item-0";
    }
    SECTION("the last chunk cut off") {
        header.chunks.pop_back();
        header.body_bytes = header.info.payload_bytes = 3 * chunk_bytes;
    }
    SECTION("another record under this one's name") {
        other.header.info.id = header.info.id;
        header = other.header;
        file.bytes = other.bytes;
    }
    SECTION("a record in the clear under this one's name") {
        header.info.has_envelope = false;
        header.info.metadata.clear();
        header.info.type = "byte[]";
    }
    SECTION("a bit of the envelope") {
        char& byte = header.info.metadata[GENERATE(0U, 40U, 50U, 70U)];
        byte = static_cast<char>(byte ^ 1);
    }
    SECTION("the date") {
        header.origin.wall_ms += 1;
    }
    SECTION("the lifetime") {
        header.info.expires_in = std::chrono::hours{1};
    }
    SECTION("the type's version") {
        header.info.type_version = 2;
    }
    file.save();

    const std::vector<Damage> found = disk.verify();
    REQUIRE(found.size() == 1);
    CHECK(found[0].item == named);
    CHECK_FALSE(disk.get(numbered(0)).has_value());
    CHECK(disk.stats().damaged == 1);
}

TEST_CASE("a failed encrypted write names its item, and can be tried again") {
    TestDisk disk{EACH_LAYOUT()};
    disk.options.cipher = test_key();
    disk.options.disk_quota = 4 * mib;
    disk.options.blocked_file_size = 2 * mib;
    const auto names_item = [](const std::optional<Error>& error) {
        return error && std::strstr(error->what(), "g/item-7") != nullptr;
    };
    CHECK(names_item(disk.try_put({{numbered(7), noise(5 * mib, 1)}})[0]));
    CHECK(names_item(error_of([&] { return disk.stream(numbered(7), 5 * mib); })));

    const std::string value = noise(512 * kib, 2);
    disk.fail(FileOperation::write, EIO);
    CHECK_ERROR(io_error, disk.put(numbered(0), value));
    disk.heal();
    disk.put(numbered(0), value);
    CHECK((disk.get(numbered(0)) == value));
}

TEST_CASE("an encrypted item that is only on disk takes new metadata and a new priority") {
    const TempDirectory directory;
    const Options options{.memory_limit = 16 * mib,
                          .directory = directory.path(),
                          .watch_pressure = false,
                          .layout = EACH_LAYOUT(),
                          .blocked_file_size = 4 * mib,
                          .cipher = test_key()};
    const std::string value = noise(GENERATE(1U, 600U) * kib, 1);
    {
        DataCache cache{options};
        auto array = cache.alloc<std::byte[]>(value.size());
        std::memcpy(array.data(), value.data(), value.size());
        cache.add_persistent(numbered(0), std::move(array));
    }
    CHECK(DataCache{options}.set_metadata(numbered(0), "new metadata"));
    CHECK(DataCache{options}.set_priority(numbered(0), Priority::high));
    CHECK(where_is(read_directory(directory.path()), "new metadata").empty());

    DataCache cache{options};
    CHECK(cache.info(numbered(0))->metadata == "new metadata");
    CHECK(cache.info(numbered(0))->priority == Priority::high);
    CHECK(std::ranges::equal(cache.get_any(numbered(0)).bytes(), std::as_bytes(std::span{value})));
}

TEST_CASE("with a key the sweep still spares the group that was read last") {
    TestDisk disk{Layout::distinct};
    disk.options.cipher = test_key();
    disk.options.disk_quota = mib;
    disk.settle();
    for (const char* group : {"a", "b", "c"}) {
        disk.put(numbered(0, group), noise(256 * kib, 1));
    }
    disk.store().touch(numbered(0, "a"));
    disk.put(numbered(0, "d"), noise(256 * kib, 1));
    CHECK(disk.has(numbered(0, "a")));
    CHECK_FALSE(disk.has(numbered(0, "b")));
}

TEST_CASE("prefetches and requests that two threads decrypt each give their own item") {
    constexpr std::size_t count = 96;
    constexpr std::size_t length = 100 * kib;
    TestDisk disk;
    disk.options.cipher = test_key();
    disk.put_numbered(0, count, length);
    disk.close();

    disk.options.memory_limit = 32 * mib;
    disk.options.load_threads = 2;
    DataCache cache{disk.options};
    std::vector<CacheId> ids;
    std::vector<Pending<std::byte[]>> requests;
    ids.reserve(count);
    for (std::size_t item = 0; item < count; ++item) {
        ids.push_back(numbered(item));
    }
    Prefetch prefetch = cache.prefetch(ids);
    for (std::size_t item = 0; item < count; item += 3) {
        requests.push_back(cache.get_async<std::byte[]>(ids[count - 1 - item]));
    }

    const auto is_right = [&](const Ref<std::byte[]>& value, std::size_t item) {
        return value && std::string_view{reinterpret_cast<const char*>(value.data()), value.size()} ==
                            noise(length, item);
    };
    for (std::size_t number = 0; number < requests.size(); ++number) {
        CHECK(is_right(requests[number].get(), count - 1 - 3 * number));
    }

    const PrefetchResult result = prefetch.wait();
    CHECK(result.read + result.resident == count);
    for (std::size_t item = 0; item < count; ++item) {
        CHECK(is_right(cache.get<std::byte[]>(ids[item]), item));
    }
}

}  // namespace
}  // namespace datacache::testing
