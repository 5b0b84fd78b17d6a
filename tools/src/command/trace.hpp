#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace datacache::tools {

struct Trace {
    std::vector<std::uint32_t> requests;  ///< Keys, numbered from 0 in order of first use.
    std::uint32_t keys = 0;
};

/// A small gzipped file can hold more than any machine has memory for.
struct TraceLimits {
    std::uint64_t lines = 250'000'000;
    std::uint64_t key_bytes = std::uint64_t{2}
                              << 30;  ///< Of the distinct keys, with the table that holds them.
};

/// Reads a key a line from a file, or from standard input for "-": plain or gzipped; UTF-8, any code page,
/// UTF-16 or UTF-32; with any line ending. Blank lines and the spaces round a key are ignored.
/// Throws Error, which names the file.
[[nodiscard]] Trace read_trace(const std::string& path, const TraceLimits& limits = {});

}  // namespace datacache::tools
