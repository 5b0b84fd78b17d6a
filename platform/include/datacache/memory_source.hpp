#pragma once

#include <cstddef>
#include <memory>
#include <string_view>

#include <datacache/export.hpp>

namespace datacache {

/// Where array buffers come from. Thread-safe; never calls the cache.
class DATACACHE_API MemorySource {
public:
    /// Buffers of at least this size are whole pages, fit for direct I/O.
    static constexpr std::size_t large_bytes = 64 << 10;
    static constexpr std::size_t page_bytes = 4096;
    static constexpr std::size_t small_alignment = 64;

    virtual ~MemorySource() = default;

    /// Returns null on failure. `bytes` is a positive multiple of the alignment that the result must have:
    /// `page_bytes` from `large_bytes` up, and `small_alignment` below.
    [[nodiscard]] virtual void* allocate(std::size_t bytes) noexcept = 0;

    /// `bytes` is what `allocate` was asked for.
    virtual void deallocate(void* buffer, std::size_t bytes) noexcept = 0;

    /// Gives the operating system whatever was deallocated and is still resident.
    virtual void purge() noexcept = 0;

    /// "jemalloc" or "system" for the built-in sources.
    [[nodiscard]] virtual std::string_view name() const noexcept = 0;
};

/// A new jemalloc arena if the program links jemalloc; otherwise the system's memory.
[[nodiscard]] DATACACHE_API std::shared_ptr<MemorySource> default_memory_source();

}  // namespace datacache
