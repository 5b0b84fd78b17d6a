#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "memcache/src/disk/format/lookup.hpp"

namespace datacache::disk {

/// The positions, in order, of records that are retired though their marks say otherwise. Usually null.
using NotedPositions = std::shared_ptr<const std::vector<std::uint64_t>>;

[[nodiscard]] inline bool is_noted(const NotedPositions& noted, std::uint64_t position) noexcept {
    return noted && std::ranges::binary_search(*noted, position);
}

/// Goes through a log's records in order, without its index. After damage it finds the next sound header.
class LogWalker {
public:
    struct Step {
        enum class Kind : std::uint8_t {
            live,
            retired,
            damaged,  ///< It has a header only if it is a record that the end of the file cuts short.
        };

        Kind kind = Kind::damaged;
        std::uint64_t position = 0;
        std::uint64_t bytes = 0;
        std::optional<RecordHeader> header{};
    };

    LogWalker(std::shared_ptr<File> file, std::uint64_t from, std::uint64_t end,
              NotedPositions noted = {}) noexcept
        : file_{std::move(file)}, noted_{std::move(noted)}, position_{from}, end_{end} {}

    /// For a walk of a few records: it reads little but their headers, unless they are small.
    void read_sparingly() noexcept { is_sparing_ = true; }

    /// Skips the index's runs.
    [[nodiscard]] std::optional<Step> next();

    /// Returns false if `visit` did.
    bool for_each_live(const RecordVisitor& visit);

    /// A live step, ready for a BodyReader.
    [[nodiscard]] StoredRecord record_of(const Step& step) const {
        return {.header = *step.header, .position = step.position, .file = file_};
    }

private:
    [[nodiscard]] Step take_step();
    [[nodiscard]] std::optional<RecordHeader> header_at(std::uint64_t position);

    /// At least `bytes`, unless the log ends first.
    [[nodiscard]] ConstBytes view(std::uint64_t position, std::size_t bytes);

    std::shared_ptr<File> file_;
    NotedPositions noted_;
    std::uint64_t position_;
    std::uint64_t end_;
    std::vector<std::byte> window_;
    std::uint64_t window_start_ = 0;
    bool is_sparing_ = false;
    bool follows_small_record_ = false;
};

}  // namespace datacache::disk
