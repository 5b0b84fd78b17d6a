#pragma once

#include <filesystem>
#include <fstream>
#include <map>
#include <sstream>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

namespace datacache::testing {

/// Makes the folders above it too, and returns `path`.
inline std::filesystem::path save(const std::filesystem::path& path, std::string_view bytes) {
    std::filesystem::create_directories(path.parent_path());
    if (!(std::ofstream{path, std::ios::binary} << bytes << std::flush)) {
        throw std::runtime_error{"cannot write " + path.string()};
    }
    return path;
}

[[nodiscard]] inline std::string contents_of(const std::filesystem::path& path) {
    std::ostringstream bytes;
    bytes << std::ifstream{path, std::ios::binary}.rdbuf();
    return bytes.str();
}

/// The rows of a table of tab-separated values, by the names in its first line.
[[nodiscard]] inline std::vector<std::map<std::string, std::string>> read_table(
    const std::filesystem::path& path) {
    std::ifstream in{path};
    std::string heading;
    std::getline(in, heading);

    std::vector<std::map<std::string, std::string>> rows;
    for (std::string line; std::getline(in, line);) {
        std::istringstream names{heading};
        std::istringstream values{line};
        auto& row = rows.emplace_back();
        for (std::string name; std::getline(names, name, '\t');) {
            std::getline(values, row[name], '\t');
        }
    }
    return rows;
}

}  // namespace datacache::testing
