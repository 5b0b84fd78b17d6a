#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>

#include <datacache/export.hpp>

namespace datacache {

/// How a record is compressed on disk. The numbers are stored, and so are stable.
enum class Compression : std::uint8_t { none = 0, lz4 = 1, zstd = 2 };

[[nodiscard]] DATACACHE_API std::string_view to_string(Compression compression) noexcept;

/// Compresses records a chunk at a time. The core has none of its own: see <datacache/blosc.hpp>.
/// Thread-safe; never calls the cache.
class DATACACHE_API Codec {
public:
    virtual ~Codec() = default;

    /// Returns the bytes written, or 0 if the result does not fit in `out`.
    /// `element_bytes` is the width of the array's elements, or 1.
    [[nodiscard]] virtual std::size_t compress(Compression compression, std::size_t element_bytes,
                                               std::span<const std::byte> in,
                                               std::span<std::byte> out) const noexcept = 0;

    /// Returns false unless `in`, which is not trusted, expands to exactly `out.size()` bytes.
    [[nodiscard]] virtual bool decompress(Compression compression, std::span<const std::byte> in,
                                          std::span<std::byte> out) const noexcept = 0;
};

}  // namespace datacache
