// DICOMweb frames as a Sequence, for a Cursor.

#include <datacache/dicomweb.hpp>

namespace datacache {

Sequence Dicomweb::frames_of(std::span<const DicomwebFrame> frames) {
    const auto kept = std::make_shared<const std::vector<DicomwebFrame>>(frames.begin(), frames.end());
    Sequence sequence{.fetch = [this, kept](DataCache& /*cache*/, std::size_t index) {
        Fetched fetched = get(kept->at(index));
        if (fetched.offline && !fetched) {
            throw Error{ErrorCode::offline, "the server is offline, and it is not cached"};
        }
        if (!fetched) {
            throw Error{ErrorCode::remote_error, "the server does not have it"};
        }
        return std::move(fetched.item);
    }};

    // The server chooses the coding, so this allows for the hungriest decoder: JPEG 2000, on 8-bit samples.
    constexpr std::uint64_t working_bytes_per_byte = 4;
    sequence.frames.reserve(frames.size());
    for (const DicomwebFrame& frame : frames) {
        sequence.frames.push_back({frame.id, frame.size_bytes, working_bytes_per_byte * frame.size_bytes});
    }
    return sequence;
}

Sequence Dicomweb::frames_of(const DicomwebSeries& series) {
    std::vector<DicomwebFrame> all;
    for (const DicomwebStack& stack : stacks_of(series)) {
        all.insert(all.end(), stack.frames.begin(), stack.frames.end());
    }
    return frames_of(all);
}

}  // namespace datacache
