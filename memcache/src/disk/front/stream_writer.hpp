#pragma once

#include <cstddef>
#include <memory>

#include "memcache/src/disk/front/parts.hpp"

namespace datacache::disk {

/// A chunk that is being gathered, and one on its way to the file.
inline constexpr std::size_t stream_scratch_bytes = 2 * chunk_bytes;

/// See Store::open_writer.
[[nodiscard]] std::unique_ptr<RecordWriter> open_stream(std::shared_ptr<Parts> parts, RecordInfo info,
                                                        Layout layout, Bytes scratch);

}  // namespace datacache::disk
