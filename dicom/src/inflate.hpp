#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "dicom/src/source.hpp"

namespace datacache::dicom {

/// Reads any part of a deflated stream in bounded memory, by resuming from where it last stopped or from one
/// of a few checkpoints. It does not keep its input, which must be the same bytes in every call.
class Inflater {
public:
    /// The stream begins at `start` in its input.
    explicit Inflater(std::uint64_t start);
    ~Inflater();

    [[nodiscard]] std::uint64_t size(Source& input);
    void read(Source& input, std::uint64_t offset, std::span<std::byte> out);
    [[nodiscard]] std::size_t read_some(Source& input, std::uint64_t offset, std::span<std::byte> out);

private:
    class Cursor;

    void seek(Source& input, std::uint64_t offset);
    std::size_t advance(Source& input, std::span<std::byte> out);

    std::uint64_t start_;
    std::optional<std::uint64_t> size_;
    std::unique_ptr<Cursor> cursor_;
    std::vector<std::unique_ptr<Cursor>> checkpoints_;  // In order; the first is at the start.
    std::uint64_t checkpoint_spacing_ = 1 << 20;
};

/// Follows a deflated stream that comes in pieces, and keeps none of it.
class StreamEndFinder {
public:
    StreamEndFinder();
    ~StreamEndFinder();

    /// Whether the stream ends within this piece, or turns out to be damaged. Throws Error (too_large).
    [[nodiscard]] bool ends_in(std::span<const std::byte> piece);

private:
    struct Stream;
    std::unique_ptr<Stream> stream_;
};

class InflatedSource final : public Source {
public:
    InflatedSource(Source& input, Inflater& inflater) noexcept : input_{input}, inflater_{inflater} {}

    [[nodiscard]] std::uint64_t size() override { return inflater_.size(input_); }
    void read(std::uint64_t offset, std::span<std::byte> out) override {
        inflater_.read(input_, offset, out);
    }
    [[nodiscard]] std::size_t read_some(std::uint64_t offset, std::span<std::byte> out) override {
        return inflater_.read_some(input_, offset, out);
    }

private:
    Source& input_;
    Inflater& inflater_;
};

}  // namespace datacache::dicom
