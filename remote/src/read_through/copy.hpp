#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include <datacache/read_through.hpp>

#include "remote/src/read_through/record.hpp"

namespace datacache::remote {

/// An item that a caller has asked for.
struct Target {
    std::string key;  ///< As given, so it may hold a secret: show `name` instead.
    std::string name;
    std::string server;
    std::string checksum;
    CacheId id;
};

/// The cache's copy of an item.
struct Copy {
    CacheId id{};
    Record record{};
    std::uint64_t size_bytes = 0;
    AnyRef pin{};  ///< Set if it is known to be in memory.

    /// An item that may not be kept is removed when the last of these goes.
    std::shared_ptr<void> lease{};
};

/// Loads nothing.
[[nodiscard]] std::optional<Copy> find_copy(DataCache& cache, const CacheId& id);

/// Removes the item when the last copy of the result goes.
[[nodiscard]] std::shared_ptr<void> lease_on(DataCache& cache, const CacheId& id);

/// Passes an array to `consume`, from `offset`, which it advances. Returns false if the copy has gone,
/// changed or been damaged since it was found.
[[nodiscard]] bool read_copy(DataCache& cache, const Copy& copy, std::uint64_t& offset,
                             const ReadThrough::Consumer& consume);

/// Whether they are stored alike, but for the last access.
[[nodiscard]] bool is_same_record(const Copy& a, const Copy& b);

/// Whether both are known to have the same bytes.
[[nodiscard]] bool is_same_version(const Copy& a, const Copy& b) noexcept;

}  // namespace datacache::remote
