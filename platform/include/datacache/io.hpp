#pragma once

#include <cstdint>
#include <string_view>

#include <datacache/export.hpp>

namespace datacache {

/// The engine that moves bytes between memory and the disk.
enum class Io : std::uint8_t {
    automatic,  ///< io_uring where it works, else the portable engine.
    uring,      ///< io_uring, or an Error (unsupported) that says why not.
    portable,   ///< Plain POSIX calls.
};

[[nodiscard]] DATACACHE_API std::string_view to_string(Io io) noexcept;

/// Whether large arrays are read through the system's page cache, which keeps a copy outside the budget.
enum class PageCache : std::uint8_t {
    automatic,  ///< Those that are read again, while memory is plentiful; all, in a shared directory.
    use,
    bypass,
};

[[nodiscard]] DATACACHE_API std::string_view to_string(PageCache page_cache) noexcept;

namespace platform {
class FileSystem;
}

}  // namespace datacache
