#pragma once

#include <cstdlib>
#include <filesystem>
#include <iostream>
#include <optional>

namespace datacache::testing {

/// The folder of public test data, or nothing, after saying that the calling test is skipped.
[[nodiscard]] inline std::optional<std::filesystem::path> test_data() {
    const char* const folder = std::getenv("DATACACHE_TEST_DATA");
    if (folder == nullptr || *folder == '\0') {
        std::cout << "SKIPPED: DATACACHE_TEST_DATA is not set\n";
        return std::nullopt;
    }
    return folder;
}

}  // namespace datacache::testing
