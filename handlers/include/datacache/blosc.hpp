#pragma once

#include <memory>

#include <datacache/codec.hpp>
#include <datacache/export.hpp>

namespace datacache {

/// For Options::codec: shuffles an array's elements, then compresses with LZ4 or zstd. Link datacache::blosc.
/// It starts no threads, reads no environment variable, and changes none of Blosc's global settings.
[[nodiscard]] DATACACHE_API std::shared_ptr<const Codec> blosc_codec();

}  // namespace datacache
