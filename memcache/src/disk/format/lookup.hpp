#pragma once

#include <cstdint>
#include <functional>

#include "memcache/src/disk/format/record_reader.hpp"

namespace datacache::disk {

/// What a layout holds for an id.
struct Lookup {
    enum class Outcome : std::uint8_t { absent, damaged, found };

    Outcome outcome = Outcome::absent;
    StoredRecord record{};  ///< Only its position, unless it was found.

    /// It is absent because the newest record of the id in a log is retired.
    bool is_retired = false;

    [[nodiscard]] bool is_absent() const noexcept { return outcome == Outcome::absent; }
    [[nodiscard]] bool is_found() const noexcept { return outcome == Outcome::found; }
};

/// Hears of a live record, and of about how much space removing it would free. Returns whether to go on.
using RecordVisitor = std::function<bool(const RecordHeader& header, std::uint64_t disk_bytes)>;

/// What a look-up is for.
enum class Fetch : std::uint8_t {
    header,
    small_body,  ///< The body is likely to be read next: a small one comes with its header.
};

inline constexpr std::size_t usual_header_bytes = 512;
inline constexpr std::size_t max_held_record_bytes = 16 << 10;

[[nodiscard]] constexpr std::size_t first_read_bytes(Fetch fetch, std::uint64_t record_length) noexcept {
    const bool whole = fetch == Fetch::small_body && record_length <= max_held_record_bytes;
    return at_most(record_length, whole ? max_held_record_bytes : usual_header_bytes);
}

}  // namespace datacache::disk
