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

inline constexpr const char* version_path = "v1";
inline constexpr const char* lock_path = "v1/lock";
inline constexpr const char* permanent_path = "v1/perm";
inline constexpr const char* eternal_path = "v1/ethe";
inline constexpr const char* blocked_data_path = "v1/blocked.data";
inline constexpr const char* blocked_index_path = "v1/blocked.index";
inline constexpr const char* blocked_uses_path = "v1/blocked.uses";

inline constexpr std::string_view common_file_name = "common.log";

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

[[nodiscard]] std::string record_file_name(std::string_view item);
[[nodiscard]] bool is_record_file_name(std::string_view name) noexcept;

[[nodiscard]] std::string partial_file_name(std::uint32_t session, std::uint64_t number);

/// The session that wrote a partial file; nothing for any other name.
[[nodiscard]] std::optional<std::uint32_t> parse_partial_file_name(std::string_view name) noexcept;

/// A record's position in its log, and its `record_token`.
using NoteName = std::pair<std::uint64_t, std::uint64_t>;
[[nodiscard]] std::string note_file_name(const NoteName& note);
[[nodiscard]] std::optional<NoteName> parse_note_file_name(std::string_view name) noexcept;

[[nodiscard]] std::string temporary_folder_name(std::string_view host, std::int64_t wall_ms);
[[nodiscard]] bool is_temporary_folder_name(std::string_view name) noexcept;

/// "" for a name in the root.
[[nodiscard]] std::string parent_path(std::string_view path);

}  // namespace datacache::disk
