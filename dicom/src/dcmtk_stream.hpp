#pragma once

#include <dcmtk/config/osconfig.h>
#include <dcmtk/dcmdata/dcistrma.h>

#include <exception>
#include <string>

#include "dicom/src/source.hpp"

namespace datacache::dicom {

/// Feeds DCMTK from a Source, and stops it before a hostile header exhausts the stack or the heap.
/// Errors are kept for `rethrow`, since DCMTK is not written to let exceptions through.
class SourceProducer : public DcmProducer {
public:
    SourceProducer(Source& source, std::uint64_t offset);

    [[nodiscard]] OFBool good() const override { return !error_; }
    [[nodiscard]] OFCondition status() const override;
    OFBool eos() override { return avail() == 0; }
    offile_off_t avail() override;
    offile_off_t read(void* buffer, offile_off_t length) override;
    offile_off_t skip(offile_off_t length) override;
    void putback(offile_off_t length) override { position_ -= static_cast<std::uint64_t>(length); }

    [[nodiscard]] Source& source() const noexcept { return source_; }
    [[nodiscard]] std::uint64_t position() const noexcept { return position_; }
    void rethrow() const;

private:
    void check_limits() const;
    void copy(std::span<char> out);

    Source& source_;
    std::uint64_t size_;
    std::uint64_t position_;
    std::uint64_t bytes_read_ = 0;
    std::uintptr_t stack_base_;
    std::string window_;
    std::uint64_t window_offset_ = 0;
    std::exception_ptr error_;
};

/// Long values are left in the source, and read only if they are asked for.
class SourceStream final : public DcmInputStream {
public:
    SourceStream(Source& source, std::uint64_t offset)
        : DcmInputStream{&producer_}, producer_{source, offset} {}

    [[nodiscard]] DcmInputStreamFactory* newFactory() const override;
    [[nodiscard]] const SourceProducer& producer() const noexcept { return producer_; }

private:
    SourceProducer producer_;
};

}  // namespace datacache::dicom
