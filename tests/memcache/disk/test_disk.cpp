#include "tests/memcache/disk/test_disk.hpp"

#include <algorithm>
#include <cstring>
#include <deque>
#include <fstream>
#include <random>
#include <sstream>

namespace datacache::testing {
namespace {

constexpr std::size_t test_page_bytes = MemorySource::page_bytes;

disk::RecordInfo info_of(const Put& put) {
    return {.id = put.id,
            .type = "byte[]",
            .payload_bytes = put.value.size(),
            .compression = put.compression,
            .expires_in = put.expiry,
            .metadata = put.metadata};
}

}  // namespace

std::string noise(std::size_t bytes, std::uint64_t seed) {
    // A prime length, so that no two chunks of a long value are alike.
    static const std::string pool = [] {
        std::mt19937 random{1};
        std::string made(65'521, '\0');
        std::ranges::generate(made, [&] { return static_cast<char>(random() % 255 + 1); });
        return made;
    }();

    std::string text = std::to_string(seed) + ':';
    text.append(pool, static_cast<std::size_t>(seed * 7919 % pool.size()), bytes);
    while (text.size() < bytes) {
        text += pool;
    }
    text.resize(bytes);
    return text;
}

std::size_t ZeroTailCodec::compress(Compression /*compression*/, std::size_t /*element_bytes*/,
                                    std::span<const std::byte> in, std::span<std::byte> out) const noexcept {
    const std::size_t length = ::strnlen(reinterpret_cast<const char*>(in.data()), in.size()) + 1;
    if (length > out.size() || std::memcmp(&in[length - 1], &in[length], in.size() - length) != 0) {
        return 0;
    }
    std::memcpy(out.data(), in.data(), length);
    return length;
}

bool ZeroTailCodec::decompress(Compression /*compression*/, std::span<const std::byte> in,
                               std::span<std::byte> out) const noexcept {
    if (in.size() > out.size()) {
        return false;
    }
    std::memset(out.data(), 0, out.size());
    std::memcpy(out.data(), in.data(), in.size());
    return true;
}

Pages::Pages(std::size_t bytes) : memory_(bytes + 2 * test_page_bytes, '\0') {
    const std::size_t length = (bytes + test_page_bytes - 1) / test_page_bytes * test_page_bytes;
    void* start = memory_.data();
    std::size_t space = memory_.size();
    pages_ = {static_cast<std::byte*>(std::align(test_page_bytes, length, start, space)), length};
}

void TestStream::commit(std::string_view metadata) const {
    writer->finish(metadata);
    writer->commit();
}

TestDisk::TestDisk(Layout layout, Io io) : files{std::make_shared<FaultyFileSystem>(path().string(), io)} {
    options.directory = path();
    options.layout = layout;
    options.blocked_file_size = 8 * mib;
    options.codec = std::make_shared<ZeroTailCodec>();
    options.clock = clock;
    options.memory_source = default_memory_source();
    options.file_system = files;
}

disk::Store& TestDisk::store() {
    if (!store_) {
        store_ = disk::open_store(options, allowance, [] {});
    }
    return *store_;
}

void TestDisk::close() {
    if (store_) {
        store_->close();
        store_.reset();
    }
}

std::unique_ptr<disk::Store> TestDisk::open_beside(bool read_only) const {
    Options other = options;
    other.read_only = read_only;
    other.file_system = nullptr;
    return disk::open_store(other, allowance, [] {});
}

std::vector<std::optional<Error>> TestDisk::try_put(const std::vector<Put>& puts) {
    std::deque<Pages> buffers;
    std::vector<disk::WriteRequest> requests;
    for (const Put& put : puts) {
        disk::PayloadBuffer buffer{reinterpret_cast<std::byte*>(const_cast<char*>(put.value.data())),
                                   put.value.size()};

        // Some large values come in buffers that suit direct I/O, and some do not.
        if (put.value.size() >= MemorySource::large_bytes && put.value.size() % 3 != 0) {
            buffer = buffers.emplace_back(put.value.size()).buffer();
            std::memcpy(buffer.data, put.value.data(), put.value.size());
        }
        requests.push_back({info_of(put), buffer, put.layout.value_or(options.layout)});
    }

    store().write(requests);
    std::vector<std::optional<Error>> errors(requests.size());
    std::ranges::transform(requests, errors.begin(), &disk::WriteRequest::error);
    return errors;
}

void TestDisk::put(const std::vector<Put>& puts) {
    for (const std::optional<Error>& error : try_put(puts)) {
        if (error) {
            throw Error{*error};
        }
    }
}

void TestDisk::erase(const CacheId& id) {
    erase_all({id});
}

void TestDisk::put_numbered(std::size_t first, std::size_t count, std::size_t length, std::string_view group,
                            std::uint64_t version) {
    std::vector<Put> puts;
    puts.reserve(count);
    for (std::size_t item = first; item < first + count; ++item) {
        puts.push_back({numbered(item, group), noise(length, version + item)});
    }
    put(puts);
}

void TestDisk::erase_all(const std::vector<CacheId>& ids) {
    std::vector<disk::EraseRequest> requests;
    requests.reserve(ids.size());
    for (const CacheId& id : ids) {
        requests.push_back({id, {}});
    }

    store().erase(requests);
    for (const disk::EraseRequest& request : requests) {
        if (request.error) {
            throw Error{*request.error};
        }
    }
}

std::optional<std::string> TestDisk::get(const CacheId& id) {
    return read_value(store(), id);
}

TestStream TestDisk::stream(const CacheId& id, std::uint64_t expected_bytes, Compression compression) {
    disk::RecordInfo info = info_of({.id = id, .value = "", .compression = compression});
    info.payload_bytes = expected_bytes;
    TestStream opened{std::make_unique<Pages>(store().writer_scratch_bytes()), nullptr};
    opened.writer = store().open_writer(info, options.layout, opened.scratch->span());
    return opened;
}

std::set<std::string> TestDisk::groups() {
    std::set<std::string> names;
    store().list_groups([&](std::string_view group) { names.emplace(group); });
    return names;
}

std::set<std::string> TestDisk::items(std::string_view group) {
    std::set<std::string> names;
    store().list_items(group, [&](const CacheId& id) { names.emplace(id.item()); });
    return names;
}

std::vector<Damage> TestDisk::verify() {
    std::vector<Damage> found;
    store().verify([&](const Damage& damage) { found.push_back(damage); });
    return found;
}

void TestDisk::settle() {
    while (store().maintain() == std::chrono::milliseconds::zero()) {
    }
}

Stats TestDisk::stats() {
    Stats stats;
    store().add_stats(stats);
    return stats;
}

void TestDisk::fail(FileOperation operation, int error_number, const std::string& path_part) const {
    files->set_hook([=](FileOperation asked, const std::string& where) {
        return asked == operation && where.find(path_part) != std::string::npos ? error_number : 0;
    });
}

std::filesystem::path TestDisk::path(const std::string& relative) const {
    const std::filesystem::path root = scratch_directory.path() / "cache";
    return relative.empty() ? root : root / relative;
}

std::vector<std::filesystem::path> TestDisk::files_in(const std::string& relative) const {
    std::vector<std::filesystem::path> found;
    std::error_code absent;
    for (const auto& entry : std::filesystem::recursive_directory_iterator{path(relative), absent}) {
        if (entry.is_regular_file()) {
            found.push_back(entry.path());
        }
    }
    std::ranges::sort(found);
    return found;
}

std::uint64_t TestDisk::du(const std::string& relative) const {
    std::uint64_t bytes = 0;
    std::error_code absent;
    for (const auto& entry : std::filesystem::recursive_directory_iterator{path(relative), absent}) {
        const std::string below = entry.path().lexically_relative(path()).string();
        bytes += files->status(below).value_or(platform::FileStatus{}).disk_bytes;
    }
    return bytes;
}

std::uint64_t TestDisk::reserve_bytes() const {
    return files->status("v2/reserve").value_or(platform::FileStatus{}).disk_bytes;
}

std::optional<std::string> read_value(disk::Store& store, const CacheId& id) {
    const std::unique_ptr<disk::OpenRecord> record = store.open(id);
    if (!record) {
        return std::nullopt;
    }

    const auto length = static_cast<std::size_t>(record->info().payload_bytes);
    const Pages payload{length};
    const Pages scratch{record->whole_scratch_bytes()};
    disk::ReadRequest request{record.get(), payload.buffer(), scratch.span(), {}};
    store.read({&request, 1});
    if (request.error && request.error->code() != ErrorCode::damaged) {
        throw Error{*request.error};
    }
    if (request.error) {
        return std::nullopt;
    }
    return std::string{reinterpret_cast<const char*>(payload.span().data()), length};
}

std::string read_file(const std::filesystem::path& path) {
    std::ostringstream bytes;
    bytes << std::ifstream{path, std::ios::binary}.rdbuf();
    return bytes.str();
}

void overwrite(const std::filesystem::path& path, std::size_t offset, std::string_view bytes) {
    std::fstream file{path, std::ios::binary | std::ios::in | std::ios::out};
    file.seekp(static_cast<std::streamoff>(offset)) << bytes;
}

void write_file(const std::filesystem::path& path, std::string_view bytes) {
    std::filesystem::create_directories(path.parent_path());
    std::ofstream{path, std::ios::binary} << bytes;
}

}  // namespace datacache::testing
