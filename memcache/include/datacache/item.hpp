#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include <datacache/codec.hpp>
#include <datacache/export.hpp>

namespace datacache {

/// Lower priorities are evicted, and written, first. The numbers are stored, and so are stable.
enum class Priority : std::uint8_t { low = 0, normal = 1, high = 2 };

inline constexpr std::size_t max_metadata_bytes = 4 << 10;

/// What is kept with an item, in memory and on disk.
struct ItemOptions {
    Priority priority = Priority::normal;

    /// The item is deleted this long after it is added.
    std::optional<std::chrono::milliseconds> expiry{};

    /// The caller's own bytes, such as a shape or an ETag: at most `max_metadata_bytes`.
    std::string metadata{};

    /// Overrides Options::compression.
    std::optional<Compression> compression{};
};

/// Where an item is in its life. docs/architecture.md has the legal transitions.
enum class ItemState : std::uint8_t {
    reusable,  ///< In the pool.
    owned,     ///< Held by an Owned or an Edit.
    reading,   ///< Being filled from the disk.
    cached,    ///< In memory only.
    queued,    ///< In memory, and waiting to be written.
    writing,   ///< In memory, and being written.
    stored,    ///< In memory, and written.
    retired,   ///< Evicted, replaced or removed, and alive only for its pins.
    released,  ///< Its memory is on the way back to the system.
    on_disk,   ///< Not in memory.
};

[[nodiscard]] DATACACHE_API std::string_view to_string(Priority priority) noexcept;
[[nodiscard]] DATACACHE_API std::string_view to_string(ItemState state) noexcept;

/// What can be known of an item without loading it.
struct ItemInfo {
    std::string type{};  ///< Such as "int16[]", or a handler's name.

    /// An array's length in bytes. For an object: its memory, as its handler measured it.
    std::uint64_t size_bytes = 0;
    ItemState state = ItemState::on_disk;
    Priority priority = Priority::normal;
    std::optional<std::chrono::milliseconds> expires_in{};
    std::string metadata{};
};

}  // namespace datacache
