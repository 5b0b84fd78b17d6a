#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <string_view>

#include <datacache/export.hpp>
#include <datacache/item.hpp>

// Streams carry items of any size through a small, fixed part of the budget. Each is for one thread at a
// time. Once its cache is closed, it throws Error (closed) and can still be dropped.

namespace datacache {

namespace detail {
class StreamSink;
class StreamSource;
}  // namespace detail

/// Takes a persistent `std::byte[]` item as it arrives. Dropping it before `commit` leaves no trace.
class DATACACHE_API StreamWriter {
public:
    StreamWriter() noexcept;
    StreamWriter(StreamWriter&&) noexcept;
    StreamWriter& operator=(StreamWriter&&) noexcept;
    ~StreamWriter();

    /// Appends. After a failure the stream is spent, and `commit` throws too.
    void write(std::span<const std::byte> bytes);

    /// For metadata that is known only at the end, such as a digest.
    void set_metadata(std::string_view metadata);

    /// Makes the item appear, in place of any other under its id. `flush` makes it durable.
    void commit();

    [[nodiscard]] std::uint64_t size() const noexcept;

private:
    friend class DataCache;
    explicit StreamWriter(std::unique_ptr<detail::StreamSink> sink) noexcept;

    std::unique_ptr<detail::StreamSink> sink_;
};

/// Reads ranges of an array's bytes; false on a miss. It never mixes two values of an item.
class DATACACHE_API StreamReader {
public:
    StreamReader() noexcept;
    StreamReader(StreamReader&&) noexcept;
    StreamReader& operator=(StreamReader&&) noexcept;
    ~StreamReader();

    explicit operator bool() const noexcept { return source_ != nullptr; }

    /// Fills `out` from `offset`, and returns the bytes read: short only at the end of the item.
    /// Throws Error (damaged) if the range fails its checksum, or its space has gone to another item.
    std::size_t read(std::uint64_t offset, std::span<std::byte> out);

    [[nodiscard]] std::uint64_t size() const noexcept;
    [[nodiscard]] std::string_view type() const noexcept;
    [[nodiscard]] std::string_view metadata() const noexcept;

private:
    friend class DataCache;
    explicit StreamReader(std::unique_ptr<detail::StreamSource> source) noexcept;

    std::unique_ptr<detail::StreamSource> source_;
};

}  // namespace datacache
