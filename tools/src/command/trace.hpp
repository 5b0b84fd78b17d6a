#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace datacache::tools {

struct Trace {
    std::vector<std::uint32_t> requests;  ///< Keys, numbered from 0 in order of first use.
    std::uint32_t keys = 0;
};

/// Reads a key a line from a file, or from standard input for "-": plain or gzipped; UTF-8, any code page,
/// UTF-16 or UTF-32; with any line ending. Blank lines and the spaces round a key are ignored.
/// Throws Error, which names the file.
[[nodiscard]] Trace read_trace(const std::string& path);

}  // namespace datacache::tools
