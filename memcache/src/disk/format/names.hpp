#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include <datacache/cache_id.hpp>

// The names of files and folders. Each is safe where case is ignored, whatever the id holds.

namespace datacache::disk {

inline constexpr const char* version_path = "v2";
inline constexpr const char* lock_path = "v2/lock";
inline constexpr const char* shared_path = "v2/shared";
inline constexpr const char* permanent_path = "v2/perm";
inline constexpr const char* eternal_path = "v2/ethe";
inline constexpr const char* kept_path = "v2/kept";
inline constexpr const char* reserve_path = "v2/reserve";
inline constexpr const char* blocked_data_path = "v2/blocked.data";
inline constexpr const char* blocked_index_path = "v2/blocked.index";
inline constexpr const char* blocked_uses_path = "v2/blocked.uses";

/// What the lock file says while the directory is shared.
inline constexpr std::string_view shared_holder_line = "caches that share it\n";

/// Format 1's folder. In format 2 it is an empty file, which keeps release 0.1 out.
inline constexpr const char* format1_path = "v1";

/// A group's first segment. The later ones, and their catalog, are in a folder beside it.
inline constexpr std::string_view common_file_name = "common.log";
inline constexpr std::string_view segments_folder_name = "segments";

/// An empty file, which says that some distinct record in its folder may expire.
inline constexpr std::string_view expiring_marker_name = "expiring";

inline constexpr std::array all_persistences{Persistence::temporary, Persistence::permanent,
                                             Persistence::eternal};

/// The folder of one group's items of one persistence.
struct Folder {
    std::string path;
    std::uint64_t group_hash = 0;
    Persistence persistence = Persistence::permanent;

    [[nodiscard]] std::string file(std::string_view name) const { return (path + '/').append(name); }
    [[nodiscard]] bool is_durable() const noexcept { return persistence != Persistence::temporary; }
};

[[nodiscard]] std::uint64_t hash_group(std::string_view group) noexcept;
[[nodiscard]] std::string group_folder_name(std::string_view group);

/// The `hash_group` of the group that has this folder; nothing if no group could.
[[nodiscard]] std::optional<std::uint64_t> parse_group_folder_name(std::string_view name) noexcept;

/// Whether Windows takes this name for a device. Format 1 used such a name for a group's folder.
[[nodiscard]] bool is_device_name(std::string_view name) noexcept;

/// Two numbers that make up a name: a digest, a retirement note, or a kept group's hash and date.
using NumberPair = std::pair<std::uint64_t, std::uint64_t>;
[[nodiscard]] std::string pair_name(const NumberPair& numbers);
[[nodiscard]] std::optional<NumberPair> parse_pair_name(std::string_view name) noexcept;

[[nodiscard]] std::string record_file_name(std::string_view item);
[[nodiscard]] std::string record_file_name(const NumberPair& digest);
[[nodiscard]] std::optional<NumberPair> parse_record_file_name(std::string_view name) noexcept;
[[nodiscard]] inline bool is_record_file_name(std::string_view name) noexcept {
    return parse_record_file_name(name).has_value();
}

[[nodiscard]] std::string segment_file_name(std::uint64_t number);
[[nodiscard]] std::optional<std::uint64_t> parse_segment_file_name(std::string_view name) noexcept;

/// What the name of one of a catalog's files says: it lists the records of these segments.
struct CatalogName {
    std::uint64_t first = 0;
    std::uint64_t last = 0;
    std::uint64_t entries = 0;

    friend bool operator==(const CatalogName&, const CatalogName&) = default;
};
[[nodiscard]] std::string catalog_file_name(const CatalogName& name);
[[nodiscard]] std::optional<CatalogName> parse_catalog_file_name(std::string_view name) noexcept;

[[nodiscard]] std::string partial_file_name(std::uint32_t session, std::uint64_t number);

/// The session that wrote a partial file; nothing for any other name.
[[nodiscard]] std::optional<std::uint32_t> parse_partial_file_name(std::string_view name) noexcept;

[[nodiscard]] std::string temporary_folder_name(std::string_view host, std::int64_t wall_ms);
[[nodiscard]] bool is_temporary_folder_name(std::string_view name) noexcept;

/// "" for a name in the root.
[[nodiscard]] std::string parent_path(std::string_view path);

}  // namespace datacache::disk
