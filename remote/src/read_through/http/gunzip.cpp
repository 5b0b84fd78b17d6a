#include "remote/src/read_through/http/gunzip.hpp"

#define ZLIB_CONST
#include <zlib.h>

#include <vector>

#include <datacache/error.hpp>

namespace datacache::remote {

Gunzip::Gunzip() : stream_{std::make_unique<z_stream>()} {
    constexpr int either_header = MAX_WBITS + 32;
    if (inflateInit2_(stream_.get(), either_header, ZLIB_VERSION, sizeof(z_stream)) != Z_OK) {
        throw Error{ErrorCode::out_of_memory, "zlib cannot allocate its state"};
    }
}

Gunzip::~Gunzip() {
    inflateEnd(stream_.get());
}

bool Gunzip::write(std::span<const std::byte> compressed,
                   const std::function<void(std::span<const std::byte>)>& consume) {
    std::vector<std::byte> plain(64 << 10);
    stream_->next_in = reinterpret_cast<const Bytef*>(compressed.data());
    stream_->avail_in = static_cast<uInt>(compressed.size());
    while (stream_->avail_in > 0 || (stream_->avail_out == 0 && !ended_)) {
        // A gzip stream may have several members.
        if (ended_) {
            inflateReset(stream_.get());
        }
        stream_->next_out = reinterpret_cast<Bytef*>(plain.data());
        stream_->avail_out = static_cast<uInt>(plain.size());
        const int status = inflate(stream_.get(), Z_NO_FLUSH);
        if (status != Z_OK && status != Z_STREAM_END && status != Z_BUF_ERROR) {
            return false;
        }
        ended_ = status == Z_STREAM_END;
        consume(std::span{plain}.first(plain.size() - stream_->avail_out));
    }
    return true;
}

}  // namespace datacache::remote
