#pragma once

#include <string>
#include <vector>

#include <datacache/dicom.hpp>

#include "tests/dicom/builder.hpp"
#include "tests/support/catch.hpp"

namespace datacache::testing {

using Frames = std::vector<std::string>;

[[nodiscard]] inline dicom::File open_bytes(const std::string& bytes) {
    return dicom::File::from_bytes(std::as_bytes(std::span{bytes}));
}

[[nodiscard]] inline std::string frame_of(const dicom::File& file, std::size_t frame) {
    std::string pixels(static_cast<std::size_t>(file.geometry().bytes()), '?');
    file.decode(frame, std::as_writable_bytes(std::span{pixels}));
    return pixels;
}

/// Decodes the last frame first, so that none can lean on the one before.
[[nodiscard]] inline Frames frames_of(const std::string& bytes) {
    const dicom::File file = open_bytes(bytes);
    Frames frames(file.frames());
    for (std::size_t frame = frames.size(); frame-- > 0;) {
        frames[frame] = frame_of(file, frame);
    }
    return frames;
}

[[nodiscard]] inline Frames frames_of(const DicomBuilder& builder) {
    return frames_of(builder.file());
}

/// As a program that has only the cached frame would draw it.
[[nodiscard]] inline std::vector<std::uint8_t> drawn_from_cache(const std::string& bytes,
                                                                std::size_t frame = 0,
                                                                const dicom::DrawOptions& options = {}) {
    DataCache cache{{.memory_limit = 16 << 20, .watch_pressure = false}};
    return dicom::draw(open_bytes(bytes).get(cache, frame), options).samples;
}

/// An item of a modality or VOI LUT sequence.
[[nodiscard]] inline DicomBuilder table_item(std::uint16_t first, std::uint16_t bits,
                                             const std::vector<std::uint16_t>& entries) {
    return DicomBuilder::item()
        .set(0x0028'3002, "US",
             bytes_of<std::uint16_t>({static_cast<std::uint16_t>(entries.size()), first, bits}))
        .set(0x0028'3006, "OW", bytes_of(entries));
}

/// An item of functional groups.
[[nodiscard]] inline DicomBuilder rescale_groups(const std::string& slope, const std::string& intercept) {
    return DicomBuilder::item().group(
        0x0028'9145, DicomBuilder::item().set(0x0028'1052, "DS", intercept).set(0x0028'1053, "DS", slope));
}

/// Checks that decoding fails with this code, and with these words in its message.
template <class Input>
void check_refused(const Input& file, ErrorCode code, const std::string& words) {
    const std::optional<Error> error = error_of([&] { return frames_of(file); });
    REQUIRE(error);
    INFO(error->what());
    CHECK(error->code() == code);
    CHECK(std::string{error->what()}.find(words) != std::string::npos);
}

}  // namespace datacache::testing
