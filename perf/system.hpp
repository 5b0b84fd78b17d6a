#pragma once

#include <cstdint>
#include <filesystem>
#include <string>
#include <string_view>
#include <vector>

namespace datacache::perf {

/// Runs a program, with a library preloaded if one is named, and returns what it printed.
[[nodiscard]] std::string output_of(const std::vector<std::string>& command, const std::string& preload = "");

/// Runs `probe` in a fresh copy of this program, and returns the numbers that it printed. See run_probe.
[[nodiscard]] std::vector<double> probe(std::vector<std::string> arguments, const std::string& preload = "");

/// Drops the page cache's copy of every file in the folder, and of nothing else.
void make_cold(const std::filesystem::path& directory);

/// Empties the folder, and waits until the disk has caught up, so that the next contender does not pay.
void clear(const std::filesystem::path& directory);

/// Makes durable all that is written to the folder's file system.
void sync_file_system(const std::filesystem::path& directory);

/// A field of /proc/self/status, such as "VmRSS" or "VmHWM".
[[nodiscard]] double status_bytes(std::string_view field);

}  // namespace datacache::perf
