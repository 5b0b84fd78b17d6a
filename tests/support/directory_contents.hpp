#pragma once

#include <filesystem>
#include <fstream>
#include <map>
#include <sstream>
#include <string>
#include <string_view>

namespace datacache::testing {

/// Every name below a folder, with the bytes of those that are files.
using DirectoryContents = std::map<std::string, std::string>;

[[nodiscard]] inline DirectoryContents read_directory(const std::filesystem::path& folder) {
    DirectoryContents contents;
    for (const auto& entry : std::filesystem::recursive_directory_iterator{folder}) {
        std::ostringstream bytes;
        if (entry.is_regular_file()) {
            bytes << std::ifstream{entry.path(), std::ios::binary}.rdbuf();
        }
        contents[entry.path().lexically_relative(folder).string()] = bytes.str();
    }
    return contents;
}

/// The first path that has `text` in its name or its bytes, or "".
[[nodiscard]] inline std::string where_is(const DirectoryContents& contents, std::string_view text) {
    for (const auto& [path, bytes] : contents) {
        if (path.find(text) != std::string::npos || bytes.find(text) != std::string::npos) {
            return path;
        }
    }
    return "";
}

}  // namespace datacache::testing
