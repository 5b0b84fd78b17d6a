#pragma once

#include <filesystem>
#include <fstream>
#include <mutex>

#include <datacache/cache_id.hpp>

namespace datacache::detail {

/// Appends the hash of each id that is looked up to a file, a line each. Thread-safe.
class Trace {
public:
    /// Throws Error (io_error).
    explicit Trace(std::filesystem::path path);

    void record(const CacheId& id) noexcept;

    /// Throws Error (io_error) if any line could not be written.
    void flush();

private:
    void require_good(const char* action) const;

    std::filesystem::path path_;
    std::mutex mutex_;
    std::ofstream file_;
};

}  // namespace datacache::detail
