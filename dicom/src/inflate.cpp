#include "dicom/src/inflate.hpp"

#include <zlib.h>

#include <algorithm>
#include <array>

#include <datacache/dicom.hpp>

namespace datacache::dicom {
namespace {

constexpr std::size_t max_checkpoints = 64;  // About 48 KiB each.

/// Uncompressed pixel data cannot pass 4 GiB, so this is room for any real file.
constexpr std::uint64_t max_inflated_bytes = std::uint64_t{5} << 30;

/// DICOM asks for a bare stream, but some writers leave zlib's header on it.
bool has_zlib_header(Source& input, std::uint64_t start) {
    const auto header = input.read_value<std::array<std::uint8_t, 2>>(start);
    return header[0] == 0x78 && (header[0] * 256 + header[1]) % 31 == 0;
}

}  // namespace

/// A position in the stream, with all that zlib needs to go on from it.
class Inflater::Cursor {
public:
    Cursor(Source& input, std::uint64_t start) : input_offset_{start} {
        if (inflateInit2(&stream_, has_zlib_header(input, start) ? MAX_WBITS : -MAX_WBITS) != Z_OK) {
            throw std::bad_alloc{};
        }
    }

    explicit Cursor(Cursor* other)
        : input_offset_{other->input_offset_ - other->stream_.avail_in},
          position_{other->position_},
          ended_{other->ended_} {
        if (inflateCopy(&stream_, &other->stream_) != Z_OK) {
            throw std::bad_alloc{};
        }
        stream_.avail_in = 0;
    }

    Cursor(const Cursor&) = delete;
    Cursor& operator=(const Cursor&) = delete;
    ~Cursor() { inflateEnd(&stream_); }

    [[nodiscard]] std::uint64_t position() const noexcept { return position_; }

    /// Returns how many bytes it wrote: fewer than `out` holds only at the end of the stream.
    std::size_t advance(Source& input, std::span<std::byte> out) {
        stream_.next_out = reinterpret_cast<Bytef*>(out.data());
        stream_.avail_out = static_cast<uInt>(out.size());
        while (stream_.avail_out > 0 && !ended_) {
            refill(input);
            const uInt room = stream_.avail_out;
            const int status = inflate(&stream_, Z_NO_FLUSH);
            position_ += room - stream_.avail_out;
            ended_ = status == Z_STREAM_END;
            if (status == Z_BUF_ERROR) {
                throw_truncated();
            }
            if (status != Z_OK && !ended_) {
                throw_damaged(std::string{"the deflated data is damaged: "} +
                              (stream_.msg != nullptr ? stream_.msg : zError(status)));
            }
        }
        return out.size() - stream_.avail_out;
    }

private:
    void refill(Source& input) {
        if (stream_.avail_in == 0) {
            pending_ = input.peek(input_offset_, std::size_t{16} << 10);
            input_offset_ += pending_.size();
            stream_.next_in = reinterpret_cast<Bytef*>(pending_.data());
            stream_.avail_in = static_cast<uInt>(pending_.size());
        }
    }

    z_stream stream_{};
    std::string pending_;
    std::uint64_t input_offset_;
    std::uint64_t position_ = 0;
    bool ended_ = false;
};

struct StreamEndFinder::Stream : z_stream {};

StreamEndFinder::StreamEndFinder() = default;

StreamEndFinder::~StreamEndFinder() {
    inflateEnd(stream_.get());
}

bool StreamEndFinder::ends_in(std::span<const std::byte> piece) {
    if (!stream_) {
        BufferSource start{piece};
        const bool is_wrapped = piece.size() >= 2 && has_zlib_header(start, 0);
        stream_ = std::make_unique<Stream>();
        if (inflateInit2(stream_.get(), is_wrapped ? MAX_WBITS : -MAX_WBITS) != Z_OK) {
            throw std::bad_alloc{};
        }
    }

    // zlib only reads its input.
    stream_->next_in = reinterpret_cast<Bytef*>(const_cast<std::byte*>(piece.data()));
    stream_->avail_in = static_cast<uInt>(piece.size());
    std::vector<Bytef> discarded(std::size_t{16} << 10);
    int status = Z_OK;
    while (status == Z_OK) {
        if (stream_->total_out > max_frame_bytes) {
            throw Error{ErrorCode::too_large, "a frame inflates to more than 2 GiB"};
        }
        stream_->next_out = discarded.data();
        stream_->avail_out = static_cast<uInt>(discarded.size());
        status = inflate(stream_.get(), Z_NO_FLUSH);
    }
    return status != Z_BUF_ERROR;
}

Inflater::Inflater(std::uint64_t start) : start_{start} {}

Inflater::~Inflater() = default;

std::uint64_t Inflater::size(Source& input) {
    if (!size_) {
        seek(input, UINT64_MAX);
        size_ = cursor_->position();
    }
    return *size_;
}

void Inflater::read(Source& input, std::uint64_t offset, std::span<std::byte> out) {
    if (read_some(input, offset, out) != out.size()) {
        throw_truncated();
    }
}

std::size_t Inflater::read_some(Source& input, std::uint64_t offset, std::span<std::byte> out) {
    seek(input, offset);
    return advance(input, out);
}

void Inflater::seek(Source& input, std::uint64_t offset) {
    if (checkpoints_.empty()) {
        checkpoints_.push_back(std::make_unique<Cursor>(input, start_));
    }
    Cursor* const nearest = std::ranges::upper_bound(checkpoints_, offset, {}, &Cursor::position)[-1].get();
    if (!cursor_ || cursor_->position() > offset || cursor_->position() < nearest->position()) {
        cursor_ = std::make_unique<Cursor>(nearest);
    }

    std::vector<std::byte> discarded;
    while (cursor_->position() < offset) {
        discarded.resize(
            static_cast<std::size_t>(std::min<std::uint64_t>(64 << 10, offset - cursor_->position())));
        if (advance(input, discarded) < discarded.size()) {
            return;
        }
    }
}

std::size_t Inflater::advance(Source& input, std::span<std::byte> out) {
    if (cursor_->position() >= max_inflated_bytes) {
        throw Error{ErrorCode::too_large, "it inflates to more than 5 GiB"};
    }
    if (cursor_->position() >= checkpoints_.back()->position() + checkpoint_spacing_) {
        checkpoints_.push_back(std::make_unique<Cursor>(cursor_.get()));
    }
    if (checkpoints_.size() == max_checkpoints) {
        for (std::size_t kept = 1; kept < max_checkpoints / 2; ++kept) {
            checkpoints_[kept] = std::move(checkpoints_[2 * kept]);
        }
        checkpoints_.resize(max_checkpoints / 2);
        checkpoint_spacing_ *= 2;
    }
    return cursor_->advance(input, out);
}

}  // namespace datacache::dicom
