// DICOMweb frames as a Sequence, for a Cursor.

#include <datacache/dicomweb.hpp>

#include "remote/src/read_through/copy.hpp"
#include "remote/src/read_through/dicomweb/dicomweb_source.hpp"

namespace datacache {
namespace {

/// A cursor takes a cached frame by its id. One that is in doubt gets an id that no item has, so it is
/// fetched.
CacheId id_for_cursor(const remote::DicomwebSource& source, DataCache& cache, const DicomwebFrame& frame) {
    if (frame.instance && frame.instance->attributes.needs_more_than_its_frames()) {
        const std::optional<remote::Copy> copy = remote::find_copy(cache, frame.id);
        if (copy && source.doubts(frame.url, copy->record.description)) {
            return {frame.id.group(), std::string{frame.id.item()} + "#doubted", frame.id.persistence()};
        }
    }
    return frame.id;
}

}  // namespace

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
        sequence.frames.push_back({id_for_cursor(*source_, read_through_.cache(), frame), frame.size_bytes,
                                   working_bytes_per_byte * frame.size_bytes});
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
