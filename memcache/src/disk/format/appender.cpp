#include "memcache/src/disk/format/appender.hpp"

#include <vector>

namespace datacache::disk {

Bytes Appender::room(std::size_t bytes) {
    if (bytes > buffer_.size() - used_) {
        flush();
    }
    return buffer_.subspan(used_, bytes);
}

void Appender::append(ConstBytes bytes) {
    if (bytes.size() < buffer_.size()) {
        // Not std::ranges::copy, which libstdc++ 12 does a byte at a time when the source is const.
        std::copy_n(bytes.data(), bytes.size(), room(bytes.size()).data());
        advance(bytes.size());
        return;
    }

    flush();
    file_->write_at(start_, bytes);
    start_ += bytes.size();
}

void Appender::append_zeros(std::size_t bytes) {
    std::ranges::fill(room(bytes), std::byte{});
    advance(bytes);
}

void Appender::align(std::size_t alignment) {
    append_zeros(at_most(round_up(position(), alignment) - position(), alignment));
}

void Appender::append_from(File& source, std::uint64_t offset, std::uint64_t bytes) {
    for (std::uint64_t done = 0; done < bytes;) {
        const Bytes piece = room(at_most(bytes - done, chunk_bytes));
        if (source.read_at(offset + done, piece) != piece.size()) {
            throw Error{ErrorCode::damaged, source.path() + " is cut short"};
        }
        advance(piece.size());
        done += piece.size();
    }
}

void Appender::patch(std::uint64_t position, ConstBytes bytes) {
    if (position >= start_) {
        std::copy_n(bytes.data(), bytes.size(), buffer_.subspan(at_most(position - start_, used_)).data());
    } else {
        file_->write_at(position, bytes);
    }
}

void Appender::patch_header(std::uint64_t position, const RecordHeader& header) {
    if (position >= start_) {
        encode_header(header, position, buffer_.subspan(at_most(position - start_, used_)));
    } else {
        std::vector<std::byte> bytes(header_bytes(header.info));
        encode_header(header, position, bytes);
        file_->write_at(position, bytes);
    }
}

void Appender::flush() {
    if (used_ != 0) {
        file_->write_at(start_, buffer_.first(used_));
        start_ += used_;
        used_ = 0;
    }
}

}  // namespace datacache::disk
