#pragma once

#include <cstddef>
#include <cstdint>

#include "memcache/src/disk/format/record.hpp"
#include "platform/src/file_system.hpp"

namespace datacache::disk {

using platform::File;

/// Gathers what is written to a file, in order, into few system calls. Nothing is certain to have reached
/// the file before `flush`.
class Appender {
public:
    /// The buffer holds a chunk at least.
    Appender(File& file, std::uint64_t position, Bytes buffer) noexcept
        : file_{&file}, buffer_{buffer}, start_{position} {}

    [[nodiscard]] std::uint64_t position() const noexcept { return start_ + used_; }

    /// Space to fill in place, up to a chunk of it; `advance` then says how much was used.
    [[nodiscard]] Bytes room(std::size_t bytes);
    void advance(std::size_t bytes) noexcept { used_ += bytes; }

    void append(ConstBytes bytes);
    void append_zeros(std::size_t bytes);
    void align(std::size_t alignment);

    /// Throws Error (damaged) if `source` ends too soon.
    void append_from(File& source, std::uint64_t offset, std::uint64_t bytes);

    /// Replace what one `append_zeros` left room for.
    void patch(std::uint64_t position, ConstBytes bytes);
    void patch_header(std::uint64_t position, const RecordHeader& header);

    void flush();

private:
    File* file_;
    Bytes buffer_;
    std::uint64_t start_;  // Where the buffer's first byte goes.
    std::size_t used_ = 0;
};

}  // namespace datacache::disk
