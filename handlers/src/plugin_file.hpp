#pragma once

#include <filesystem>
#include <string>

namespace datacache {

/// The ABI that DATACACHE_PLUGIN recorded in a shared library, read without loading it.
/// Throws Error (bad_plugin) with the cause alone if the file is not a whole plug-in.
[[nodiscard]] std::string read_plugin_abi(const std::filesystem::path& path);

}  // namespace datacache
