#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

// Reads the text files of /proc and of the cgroups. `root` is put before every path, and is empty outside
// tests.

namespace datacache::platform {

/// Empty if it cannot be read.
[[nodiscard]] std::string read_kernel_file(const std::string& path);

/// Nothing for "max" or a negative number. A fraction is dropped.
[[nodiscard]] std::optional<std::uint64_t> leading_number(std::string_view text) noexcept;

/// The number after `label`, in the line that starts with it.
[[nodiscard]] std::optional<std::uint64_t> labelled_number(std::string_view text,
                                                           std::string_view label) noexcept;
[[nodiscard]] std::uint64_t number_in_file(const std::string& path, std::uint64_t otherwise);

/// In each version of cgroups, the process's own folder and then its parents.
struct Cgroups {
    std::vector<std::string> v1_folders;
    std::vector<std::string> v2_folders;
};

[[nodiscard]] Cgroups find_cgroups(const std::string& root, std::string_view controller);

/// The tightest CPU quota of the process's cgroups, rounded up to whole cores. Nothing if there is none.
[[nodiscard]] std::optional<std::uint64_t> cpu_quota_cores(const std::string& root);

}  // namespace datacache::platform
