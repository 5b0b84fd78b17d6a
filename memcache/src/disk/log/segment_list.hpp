#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "memcache/src/disk/state/context.hpp"

namespace datacache::disk {

/// One file of a group's catalog, which says where the records of several segments are.
struct CatalogFile {
    CatalogName name{};
    std::uint64_t page_owner = 0;  ///< For the IndexCache.
};

/// What a group's folder of segments holds. Segment 0 lies outside that folder and is never in the catalog,
/// so this does not say whether it exists.
struct SegmentList {
    /// A step of a search: a file of the catalog, or a segment that is in none.
    struct Place {
        std::uint64_t first = 0;
        std::optional<CatalogFile> catalog{};
    };

    std::vector<std::uint64_t> numbers{};  ///< In order, and without 0.
    std::vector<CatalogFile> catalog{};    ///< In order. No two overlap.
    std::vector<CatalogName> obsolete{};   ///< Files of the catalog that are yet to be deleted.
    std::vector<Place> places{};           ///< The newest first, and segment 0 last.

    /// It is yet to be arranged.
    [[nodiscard]] static SegmentList read(Context& context, const std::string& folder_path);

    /// Brings the rest in line after `numbers` or `catalog` has changed.
    void arrange();

    [[nodiscard]] bool contains(std::uint64_t number) const noexcept;

    /// The first segment after this one.
    [[nodiscard]] std::optional<std::uint64_t> after(std::uint64_t number) const noexcept;

    /// Higher than any number that a segment has, or that a file of the catalog mentions.
    [[nodiscard]] std::uint64_t next_number() const noexcept;

    /// The segment that may still take records: the last, unless a file of the catalog would then miss them.
    [[nodiscard]] std::optional<std::uint64_t> growing() const noexcept;

private:
    [[nodiscard]] std::uint64_t last_catalogued() const noexcept;
};

}  // namespace datacache::disk
