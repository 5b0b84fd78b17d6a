#pragma once

#include <cstddef>
#include <functional>
#include <memory>
#include <span>

struct z_stream_s;

namespace datacache::remote {

/// Decompresses a gzip or zlib stream as it arrives. libcurl could, but it takes a truncated one for whole.
class Gunzip {
public:
    Gunzip();
    ~Gunzip();

    Gunzip(const Gunzip&) = delete;
    Gunzip& operator=(const Gunzip&) = delete;

    /// Returns false if the stream is damaged.
    [[nodiscard]] bool write(std::span<const std::byte> compressed,
                             const std::function<void(std::span<const std::byte>)>& consume);

    [[nodiscard]] bool has_ended() const noexcept { return ended_; }

private:
    std::unique_ptr<z_stream_s> stream_;
    bool ended_ = false;
};

}  // namespace datacache::remote
