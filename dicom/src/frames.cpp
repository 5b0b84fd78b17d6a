// A series or a stack as a Sequence, for a Cursor.

#include <datacache/dicom.hpp>

#include "dicom/internal/transfer_syntax.hpp"

namespace datacache::dicom {
namespace {

/// The compressed frame, taken to be no larger than the decoded one, and what its decoder allocates.
std::uint64_t working_bytes_of(const File& file) {
    const FrameGeometry& geometry = file.geometry();
    const Coding coding = coding_of(file.transfer_syntax());
    if (coding == Coding::jpeg2000) {
        return geometry.bytes() + geometry.elements() * sizeof(std::int32_t);
    }
    return coding == Coding::jpeg || coding == Coding::rle ? 2 * geometry.bytes() : 0;
}

}  // namespace

Sequence frames_of(const Stack& stack) {
    const auto frames = std::make_shared<const std::vector<StackFrame>>(stack.frames);
    Sequence sequence{.load = [frames](DataCache& cache, std::size_t index) {
        const StackFrame& frame = frames->at(index);
        return frame.file.load(cache, frame.frame);
    }};

    sequence.frames.reserve(frames->size());
    for (const StackFrame& frame : *frames) {
        sequence.frames.push_back({frame.id(), frame.file.geometry().bytes(), working_bytes_of(frame.file)});
    }
    return sequence;
}

Sequence frames_of(const Series& series) {
    Stack all;
    for (const Stack& stack : stacks_of(series)) {
        all.frames.insert(all.frames.end(), stack.frames.begin(), stack.frames.end());
    }
    return frames_of(all);
}

}  // namespace datacache::dicom
