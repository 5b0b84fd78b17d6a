#pragma once

#include <array>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>

#include <datacache/dicom.hpp>

namespace datacache::remote {

/// One channel of a palette, which the metadata either holds or links to.
struct BulkData {
    std::string bytes;
    std::string uri;
};

/// What an instance's metadata says: as much as orders it, and decodes its frames.
struct InstanceAttributes {
    std::string series_uid;
    std::string uid;
    std::int32_t series_number = 0;
    std::int32_t instance_number = 0;
    std::array<double, 3> normal{};  ///< Of its plane, with a length of 1; zero if it has none.
    double depth = 0;                ///< Along the normal.

    std::uint32_t frames = 0;      ///< 0 if it has no image.
    dicom::ImageAttributes image;  ///< A palette has its range, but not its colours.
    std::array<BulkData, 3> palette;
};

/// Whether `parse_instance` reads the attribute of this name, such as "00280010".
[[nodiscard]] bool is_instance_attribute(std::string_view name);

/// Takes one data set in DICOM JSON. Throws Error (damaged).
[[nodiscard]] InstanceAttributes parse_instance(const std::string& data_set);

/// The colours for `palette`, given the three tables as they are stored; none if a table is short.
[[nodiscard]] dicom::Palette with_colours(dicom::Palette palette, const std::array<std::string, 3>& tables);

/// An instance, and what fetching its frames has found out.
struct Instance {
    explicit Instance(InstanceAttributes given) : attributes{std::move(given)} {}

    const InstanceAttributes attributes;

    /// Held while any of these is downloaded, so that the instance's frames share one download.
    mutable std::mutex mutex;
    mutable std::optional<bool> may_be_big_endian;
    mutable std::optional<dicom::Palette> palette;
    mutable std::optional<CacheId> file;  ///< Set once the frames have had to come from the whole file.
};

}  // namespace datacache::remote
