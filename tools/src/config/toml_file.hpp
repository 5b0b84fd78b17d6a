#pragma once

#include <filesystem>
#include <string>
#include <vector>

namespace datacache::config {

/// A key and what it was given, from any source.
struct Assignment {
    std::string key;
    std::vector<std::string> texts;
    bool is_list = false;
    std::string origin;
};

/// In the file's order, each with "FILE:LINE" as its origin.
[[nodiscard]] std::vector<Assignment> read_toml_file(const std::filesystem::path& path);

}  // namespace datacache::config
