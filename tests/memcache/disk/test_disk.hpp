#pragma once

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <memory>
#include <optional>
#include <set>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "memcache/src/disk/store.hpp"
#include "tests/support/fake_clock.hpp"
#include "tests/support/faulty_file_system.hpp"
#include "tests/support/temp_directory.hpp"

namespace datacache::testing {

inline constexpr std::size_t kib = 1 << 10;
inline constexpr std::size_t mib = 1 << 20;

/// Bytes that do not compress, and that differ with the seed.
[[nodiscard]] std::string noise(std::size_t bytes, std::uint64_t seed);

/// Stores a chunk that ends in zeros without them.
class ZeroTailCodec final : public Codec {
public:
    [[nodiscard]] std::size_t compress(Compression compression, std::size_t element_bytes,
                                       std::span<const std::byte> in,
                                       std::span<std::byte> out) const noexcept override;
    [[nodiscard]] bool decompress(Compression compression, std::span<const std::byte> in,
                                  std::span<std::byte> out) const noexcept override;
};

/// Zeroed, page-aligned memory in whole pages.
class Pages {
public:
    explicit Pages(std::size_t bytes);

    [[nodiscard]] std::span<std::byte> span() const noexcept { return pages_; }
    [[nodiscard]] disk::PayloadBuffer buffer() const noexcept { return {pages_.data(), pages_.size()}; }

private:
    std::string memory_;
    std::span<std::byte> pages_;
};

struct Put {
    CacheId id;
    std::string value;
    std::optional<Layout> layout{};  ///< The options' by default.
    std::optional<std::chrono::milliseconds> expiry{};
    Compression compression = Compression::none;
    std::string metadata{};
};

struct TestStream {
    std::unique_ptr<Pages> scratch;
    std::unique_ptr<disk::RecordWriter> writer;

    void append(std::string_view bytes) const { writer->append(std::as_bytes(std::span{bytes})); }
    void commit(std::string_view metadata = "") const;
};

/// A store in a new directory, with strings for payloads. It opens at first use, so set `options` before.
class TestDisk {
public:
    explicit TestDisk(Layout layout = Layout::automatic, Io io = Io::automatic);

    [[nodiscard]] disk::Store& store();
    void close();

    /// Another store on the same directory.
    [[nodiscard]] std::unique_ptr<disk::Store> open_beside(bool read_only) const;

    std::vector<std::optional<Error>> try_put(const std::vector<Put>& puts);
    void put(const std::vector<Put>& puts);
    void put(const CacheId& id, const std::string& value) { put(std::vector{Put{id, value}}); }
    void erase(const CacheId& id);

    /// One batch of `numbered` items, each with `noise(length, version + its number)`.
    void put_numbered(std::size_t first, std::size_t count, std::size_t length, std::string_view group = "g",
                      std::uint64_t version = 0);
    void erase_all(const std::vector<CacheId>& ids);

    [[nodiscard]] std::optional<std::string> get(const CacheId& id);
    [[nodiscard]] bool has(const CacheId& id) { return store().open(id) != nullptr; }
    [[nodiscard]] TestStream stream(const CacheId& id, std::uint64_t expected_bytes,
                                    Compression compression = Compression::none);

    [[nodiscard]] std::set<std::string> groups();
    [[nodiscard]] std::set<std::string> items(std::string_view group);
    [[nodiscard]] std::vector<Damage> verify();

    /// Does the background work that is due.
    void settle();
    [[nodiscard]] Stats stats();

    /// Fails every such operation whose path contains `path_part`.
    void fail(FileOperation operation, int error_number, const std::string& path_part = "") const;
    void heal() const { files->set_hook({}); }

    [[nodiscard]] std::filesystem::path path(const std::string& relative = "") const;

    /// The regular files under a folder, sorted.
    [[nodiscard]] std::vector<std::filesystem::path> files_in(const std::string& relative) const;

    /// What `du` says of a folder.
    [[nodiscard]] std::uint64_t du(const std::string& relative = "v2") const;

    /// What the reserve takes, which is not counted against the quota.
    [[nodiscard]] std::uint64_t reserve_bytes() const;

    TempDirectory scratch_directory;
    std::shared_ptr<FakeClock> clock = std::make_shared<FakeClock>();
    std::shared_ptr<FaultyFileSystem> files;
    Options options;
    std::size_t allowance = mib;

private:
    std::unique_ptr<disk::Store> store_;
};

/// Nothing on a miss, or if the record turns out to be damaged.
[[nodiscard]] std::optional<std::string> read_value(disk::Store& store, const CacheId& id);

[[nodiscard]] std::string read_file(const std::filesystem::path& path);

/// In place, so that the file stays the same one.
void overwrite(const std::filesystem::path& path, std::size_t offset, std::string_view bytes);
void write_file(const std::filesystem::path& path, std::string_view bytes);

/// An item of the group "g".
[[nodiscard]] inline CacheId numbered(std::size_t number, std::string_view group = "g") {
    return {group, "item-" + std::to_string(number)};
}

}  // namespace datacache::testing

/// Runs the test once for each layout.
#define EACH_LAYOUT() \
    GENERATE(::datacache::Layout::distinct, ::datacache::Layout::common, ::datacache::Layout::blocked)
