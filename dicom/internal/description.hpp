#pragma once

#include <algorithm>
#include <functional>
#include <vector>

#include <datacache/dicom.hpp>

// What a data set means. Files and DICOMweb both come through here, which is why they agree, and why the
// functions are exported.

namespace datacache::dicom {

/// A value for each frame, kept only where it changes, since a slide has a great many frames that are alike.
template <class T>
struct Runs {
    struct Run {
        std::uint64_t first_frame = 0;
        T value{};
    };

    /// The first run must begin at frame 0.
    [[nodiscard]] const T& at(std::uint64_t frame) const {
        return std::ranges::upper_bound(runs, frame, {}, &Run::first_frame)[-1].value;
    }

    /// Returns whether it began a new run.
    bool append(std::uint64_t frame, T value) {
        if (!runs.empty() && runs.back().value == value) {
            return false;
        }
        runs.push_back({frame, std::move(value)});
        return true;
    }

    std::vector<Run> runs;
};

/// All that is kept of a file or an instance. With no frames, it has only `instance`.
struct Description {
    [[nodiscard]] FrameInfo info(std::uint64_t frame) const {
        return {instance, planes.at(frame), acquisitions.at(frame)};
    }

    /// With the frame's own display.
    [[nodiscard]] ImageAttributes image_of(std::uint64_t frame) const {
        ImageAttributes result = image;
        result.display = displays.at(frame);
        result.display.palette = image.display.palette;
        return result;
    }

    InstanceInfo instance;
    std::string body_part;
    std::uint64_t frames = 0;
    ImageAttributes image;  ///< Of its display, only the palette and the low bits are set.
    Runs<Plane> planes;
    Runs<Acquisition> acquisitions;
    Runs<Display> displays;

    /// Release 0.1 may have cached these frames with another display.
    bool needs_revision = false;
};

/// Whether `describe` reads this attribute, at any depth. A parser need keep no others.
[[nodiscard]] DATACACHE_API bool is_described(Tag tag) noexcept;

[[nodiscard]] DATACACHE_API InstanceInfo read_instance(const DataSet& top);
[[nodiscard]] DATACACHE_API ImageAttributes read_image(const DataSet& top);

/// NumberOfFrames, or 1 if that makes no sense.
[[nodiscard]] DATACACHE_API std::uint64_t read_frame_count(const DataSet& top);

/// Passes the items of the per-frame functional groups to a visitor, one at a time, so that they are never
/// in memory together. It throws Error (damaged) if it cannot read them all.
using FrameGroups = std::function<void(const std::function<void(const DataSet&)>& visit)>;

/// Describes an image of one or more frames. Throws Error (too_large).
[[nodiscard]] DATACACHE_API Description describe(const DataSet& top, const ImageAttributes& image,
                                                 std::uint64_t frames, const FrameGroups& groups);

}  // namespace datacache::dicom
