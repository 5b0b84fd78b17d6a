#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include <datacache/export.hpp>

// What DICOM says about a frame, apart from its pixels. It is the same from a file and from DICOMweb.
// Text is UTF-8, with no padding. What is not stated is empty.

namespace datacache::dicom {

/// In the patient's coordinates: x runs to the left, y to the back, and z to the head.
using Vector3 = std::array<double, 3>;

struct Orientation {
    Vector3 row{};     ///< The direction along a row, from left to right in the frame.
    Vector3 column{};  ///< The direction down a column.

    /// The cross product of the two, with a length of 1. Zero if they span no plane.
    [[nodiscard]] DATACACHE_API Vector3 normal() const noexcept;

    friend bool operator==(const Orientation&, const Orientation&) = default;
};

/// Between the centres of neighbouring pixels, in millimetres.
struct PixelSpacing {
    double between_rows = 0;     ///< A pixel's height.
    double between_columns = 0;  ///< A pixel's width.

    /// It was measured on the detector or the film, where the patient appears magnified.
    bool at_detector = false;

    friend bool operator==(const PixelSpacing&, const PixelSpacing&) = default;
};

/// Where a frame lies. Lengths are in millimetres.
struct Plane {
    std::optional<PixelSpacing> spacing{};
    std::optional<Vector3> position{};  ///< Of the centre of the first pixel.
    std::optional<Orientation> orientation{};
    std::optional<double> thickness{};

    /// SpacingBetweenSlices. The positions of a stack's frames are more to be trusted.
    std::optional<double> slice_spacing{};

    friend bool operator==(const Plane&, const Plane&) = default;
};

/// What tells a frame from others in the same place.
struct Acquisition {
    std::optional<std::int32_t> number{};
    std::optional<std::int32_t> temporal_position{};
    std::optional<double> trigger_time_ms{};
    std::optional<std::int32_t> echo_number{};
    std::optional<double> echo_time_ms{};
    std::optional<std::int32_t> segment_number{};
    std::string stack_id{};
    std::string image_type{};  ///< FrameType or ImageType, with a backslash between its values.

    friend bool operator==(const Acquisition&, const Acquisition&) = default;
};

/// What all the frames of a file, or of a DICOMweb instance, have in common.
struct InstanceInfo {
    std::string study_uid{};
    std::string series_uid{};
    std::string instance_uid{};
    std::string sop_class_uid{};
    std::string frame_of_reference_uid{};  ///< Positions can be compared only if this is the same.
    std::string modality{};
    std::optional<std::int32_t> series_number{};
    std::optional<std::int32_t> instance_number{};
    std::string study_description{};
    std::string series_description{};
    std::string study_date{};  ///< YYYYMMDD
    std::string study_time{};  ///< HHMMSS.FFFFFF, or the start of that.

    friend bool operator==(const InstanceInfo&, const InstanceInfo&) = default;
};

struct FrameInfo {
    InstanceInfo instance{};
    Plane plane{};
    Acquisition acquisition{};

    friend bool operator==(const FrameInfo&, const FrameInfo&) = default;
};

/// Where a stack stands among those of its series.
struct StackInfo {
    /// Its frames are parallel slices, at more than one position, in order along their normal.
    /// Otherwise they are in order of time or number, as in a cine loop.
    bool is_spatial = false;

    /// Each counts from 0, among the stacks that differ in it.
    std::size_t time_point = 0;
    std::size_t echo = 0;

    friend bool operator==(const StackInfo&, const StackInfo&) = default;
};

/// The group, then the element: PatientName, (0010,0010), is 0x0010'0010.
using Tag = std::uint32_t;

/// Any attribute. Its value is in one of the four lists, and they are all empty if it has none.
struct Attribute {
    Tag tag = 0;
    std::string vr{};  ///< Such as "DS". It is "UN" if neither the data set nor the dictionary says.

    /// Text, and tags (AT) as eight hexadecimal digits. A DS or IS is here if a value is not a number.
    std::vector<std::string> strings{};
    std::vector<double> numbers{};
    std::vector<std::byte> bytes{};               ///< OB, OW, UN and the like, little-endian.
    std::vector<std::vector<Attribute>> items{};  ///< A sequence's data sets, each in order of tags.

    /// Nothing unless the value at `index` is a finite number, or the text of one.
    [[nodiscard]] DATACACHE_API std::optional<double> number(std::size_t index = 0) const;

    /// The strings or the numbers, with a backslash between them.
    [[nodiscard]] DATACACHE_API std::string text() const;

    friend bool operator==(const Attribute&, const Attribute&) = default;
};

/// Attributes in order of their tags.
using DataSet = std::vector<Attribute>;

/// Null if the data set has no such attribute of its own. Its sequences are not searched.
[[nodiscard]] DATACACHE_API const Attribute* find_attribute(const DataSet& data_set, Tag tag) noexcept;

}  // namespace datacache::dicom
