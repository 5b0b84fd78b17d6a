#pragma once

#include <cstdint>
#include <memory>
#include <string>

#include "platform/src/file_system.hpp"

// From format 1 to format 2. Their records are the same, so the upgrade only renames. See docs/format.md.

namespace datacache::disk {

[[nodiscard]] bool is_folder(platform::FileSystem& files, const std::string& path);

/// Whether the directory's items are in a folder of format 1.
[[nodiscard]] bool is_format1(platform::FileSystem& files);

/// Makes format 1's folder that of format 2. If there is one of each, release 0.1 made its own after an
/// upgrade was interrupted: that one is taken if it holds any item, and the other is set aside.
/// The caller holds the lock in each.
void adopt_format1(platform::FileSystem& files, std::int64_t wall_ms);

/// Renames the folders that have a device's name, and leaves the file that keeps release 0.1 out.
/// Returns false if the disk has no room for that file.
bool finish_upgrade(platform::FileSystem& files);

/// For a read-only cache: shows a folder of format 1 under the name of format 2, until a writer upgrades it.
[[nodiscard]] std::shared_ptr<platform::FileSystem> with_format1_view(
    const std::shared_ptr<platform::FileSystem>& files);

/// The path that a file really has, for messages.
[[nodiscard]] std::string stored_path(platform::FileSystem& files, const std::string& path);

}  // namespace datacache::disk
