#pragma once

#include <filesystem>
#include <optional>
#include <span>
#include <stop_token>

#include <datacache/dicom_volume.hpp>

#include "tools/src/command/play_report.hpp"

namespace datacache::tools {

struct PlaneSettings {
    dicom::AnatomicalPlane plane = dicom::AnatomicalPlane::sagittal;
    std::uint64_t passes = 1;
    Order order = Order::forward;
    bool verify = false;
    bool takes_snapshot = false;
    std::stop_token stop{};
};

/// The option --plane.
[[nodiscard]] Argument plane_argument(std::optional<dicom::AnatomicalPlane>& plane);

/// Makes a volume of each stack of slices under the paths, and plays its planes, which the report counts as
/// frames. Returns the middle plane of the largest volume, if a snapshot is wanted and there is one.
[[nodiscard]] std::optional<dicom::Picture> play_planes(std::span<const std::filesystem::path> paths,
                                                        DataCache& cache, const PlaneSettings& settings,
                                                        PlayReport& report);

}  // namespace datacache::tools
