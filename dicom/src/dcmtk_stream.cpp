#include "dicom/src/dcmtk_stream.hpp"

#include <dcmtk/dcmdata/dcerror.h>

#include <algorithm>

namespace datacache::dicom {
namespace {

constexpr std::uint64_t max_parsed_bytes = 64 << 20;

/// DCMTK recurses into sequences with no limit of its own. This is some hundreds of levels.
constexpr std::uintptr_t max_stack_bytes = 128 << 10;

std::uintptr_t stack_position() noexcept {
    return reinterpret_cast<std::uintptr_t>(__builtin_frame_address(0));
}

class SourceStreamFactory final : public DcmInputStreamFactory {
public:
    SourceStreamFactory(Source& source, std::uint64_t offset) : source_{source}, offset_{offset} {}

    [[nodiscard]] DcmInputStream* create() const override { return new SourceStream{source_, offset_}; }
    [[nodiscard]] DcmInputStreamFactory* clone() const override {
        return new SourceStreamFactory{source_, offset_};
    }
    [[nodiscard]] DcmInputStreamFactoryType ident() const override {
        return DFT_DcmInputTempFileStreamFactory;
    }

private:
    Source& source_;
    std::uint64_t offset_;
};

}  // namespace

SourceProducer::SourceProducer(Source& source, std::uint64_t offset)
    : source_{source}, size_{source.size()}, position_{offset}, stack_base_{stack_position()} {}

OFCondition SourceProducer::status() const {
    return error_ ? EC_InvalidStream : EC_Normal;
}

offile_off_t SourceProducer::avail() {
    return error_ ? 0 : static_cast<offile_off_t>(size_ - position_);
}

offile_off_t SourceProducer::read(void* buffer, offile_off_t length) {
    const std::span out{static_cast<char*>(buffer), static_cast<std::size_t>(std::min(length, avail()))};
    try {
        bytes_read_ += out.size();
        check_limits();
        copy(out);
        return static_cast<offile_off_t>(out.size());
    } catch (const std::exception&) {
        error_ = std::current_exception();
        return 0;
    }
}

offile_off_t SourceProducer::skip(offile_off_t length) {
    const offile_off_t skipped = std::min(length, avail());
    position_ += static_cast<std::uint64_t>(skipped);
    return skipped;
}

void SourceProducer::rethrow() const {
    if (error_) {
        std::rethrow_exception(error_);
    }
}

void SourceProducer::check_limits() const {
    if (stack_position() + max_stack_bytes < stack_base_) {
        throw Error{ErrorCode::too_large, "its sequences are nested too deeply"};
    }
    if (bytes_read_ > max_parsed_bytes) {
        throw Error{ErrorCode::too_large, "its header has more than 64 MiB of attributes"};
    }
}

void SourceProducer::copy(std::span<char> out) {
    while (!out.empty()) {
        if (position_ < window_offset_ || position_ >= window_offset_ + window_.size()) {
            window_ = source_.peek(position_, std::size_t{8} << 10);
            window_offset_ = position_;
        }
        const std::size_t count =
            window_.copy(out.data(), out.size(), static_cast<std::size_t>(position_ - window_offset_));
        position_ += count;
        out = out.subspan(count);
    }
}

DcmInputStreamFactory* SourceStream::newFactory() const {
    return new SourceStreamFactory{producer_.source(), producer_.position()};
}

}  // namespace datacache::dicom
