// Works out where a stack's voxels lie, and how far they are from a regular grid.

#include <algorithm>
#include <numbers>
#include <sstream>

#include <datacache/dicom_volume.hpp>

#include "dicom/src/volume/vectors.hpp"

namespace datacache::dicom {
namespace {

/// Positions are often written with two decimals, so a distance between two may be this far out.
constexpr double position_rounding_mm = 0.02;

/// The cosine of 2.5 degrees. A stack from `stacks_of` is well within it.
constexpr double min_aligned_cosine = 0.999;

/// Less than this is the rounding of the orientation.
constexpr double min_tilt_degrees = 0.1;

/// No patient is a kilometre long, and the bounds keep every product of lengths finite.
constexpr double max_length_mm = 1e6;
constexpr double min_length_mm = 1e-6;

bool is_usable_length(double millimetres) noexcept {
    return millimetres >= min_length_mm && millimetres <= max_length_mm;
}

bool has_usable_orientation(const Plane& plane) noexcept {
    return plane.orientation && vectors::length(plane.orientation->normal()) > 0.5;
}

bool has_usable_position(const Plane& plane) noexcept {
    return plane.position && vectors::length(*plane.position) <= max_length_mm;
}

bool are_aligned(const Plane& a, const Plane& b) noexcept {
    const auto agree = [](const Vector3& u, const Vector3& v) {
        return vectors::dot(vectors::unit(u), vectors::unit(v)) > min_aligned_cosine;
    };
    return !has_usable_orientation(a) || !has_usable_orientation(b) ||
           (agree(a.orientation->row, b.orientation->row) &&
            agree(a.orientation->column, b.orientation->column));
}

bool have_same_pixel_spacing(const Plane& a, const Plane& b) noexcept {
    const auto agree = [](double u, double v) { return std::abs(u - v) <= u / 1000; };
    return a.spacing && b.spacing && agree(a.spacing->between_rows, b.spacing->between_rows) &&
           agree(a.spacing->between_columns, b.spacing->between_columns);
}

std::string describe_format(const FrameGeometry& frame) {
    return std::to_string(frame.columns) + " x " + std::to_string(frame.rows) + " x " +
           std::to_string(frame.samples) + " of " + std::string{array_type_name(frame.element)};
}

bool have_same_rescale(const Display& a, const Display& b) noexcept {
    return a.has_rescale == b.has_rescale && a.slope == b.slope && a.intercept == b.intercept &&
           a.modality_table == b.modality_table && a.low_bits == b.low_bits;
}

void compare_formats(const Stack& stack, VolumeGeometry& geometry) {
    const FrameGeometry& middle = geometry.frame;
    for (std::size_t slice = 0; slice < stack.frames.size(); ++slice) {
        const FrameGeometry frame = stack.frames[slice].geometry();
        if (frame.rows != middle.rows || frame.columns != middle.columns || frame.samples != middle.samples ||
            frame.element != middle.element) {
            throw Error{ErrorCode::invalid_argument,
                        "the frames make no volume: slice " + std::to_string(slice) + " is " +
                            describe_format(frame) + ", and the middle one is " + describe_format(middle)};
        }
        geometry.rescale_varies =
            geometry.rescale_varies || !have_same_rescale(frame.display, middle.display);
    }
}

void measure_within_slices(const std::vector<Plane>& planes, VolumeGeometry& geometry) {
    const Plane& middle = planes[planes.size() / 2];
    for (std::size_t slice = 0; slice < planes.size(); ++slice) {
        if (!are_aligned(planes[slice], middle)) {
            throw Error{ErrorCode::invalid_argument, "the frames make no volume: slice " +
                                                         std::to_string(slice) +
                                                         " has another orientation than the middle one"};
        }
    }
    if (has_usable_orientation(middle)) {
        geometry.directions = {middle.orientation->normal(), vectors::unit(middle.orientation->column),
                               vectors::unit(middle.orientation->row)};
    }

    geometry.has_pixel_spacing = middle.spacing && is_usable_length(middle.spacing->between_rows) &&
                                 is_usable_length(middle.spacing->between_columns);
    if (geometry.has_pixel_spacing) {
        geometry.spacing[1] = middle.spacing->between_rows;
        geometry.spacing[2] = middle.spacing->between_columns;
        geometry.pixel_spacing_varies = !std::ranges::all_of(
            planes, [&middle](const Plane& plane) { return have_same_pixel_spacing(middle, plane); });
    }
}

void measure_tilt(VolumeGeometry& geometry) {
    const Vector3 travel =
        vectors::difference(geometry.slice_positions.back(), geometry.slice_positions.front());
    const double along = vectors::dot(travel, geometry.directions[0]);
    const double aside = vectors::length(vectors::moved(travel, geometry.directions[0], -along));
    const double degrees = std::atan2(aside, along) * 180 / std::numbers::pi;
    geometry.tilt_degrees = aside > position_rounding_mm && degrees >= min_tilt_degrees ? degrees : 0;
}

/// Returns false if the slices do not move along their normal.
bool measure_between_slices(const std::vector<Plane>& planes, VolumeGeometry& geometry) {
    Vector3 normal = geometry.directions[0];
    if (vectors::dot(vectors::difference(*planes.back().position, *planes.front().position), normal) < 0) {
        normal = vectors::moved({}, normal, -1);
    }
    std::vector<double> steps;
    for (std::size_t slice = 1; slice < planes.size(); ++slice) {
        steps.push_back(
            vectors::dot(vectors::difference(*planes[slice].position, *planes[slice - 1].position), normal));
    }

    // A slice that was taken twice has a step of 0, give or take some jitter.
    const double jitter = std::min(position_rounding_mm / 2, planes.front().thickness.value_or(1) / 10);
    std::vector<double> moves = steps;
    std::erase_if(moves, [jitter](double step) { return step <= std::max(jitter, min_length_mm); });
    if (moves.empty()) {
        return false;
    }
    std::ranges::sort(moves);
    const double usual = moves[(moves.size() - 1) / 2];
    const double tolerance = std::clamp(position_rounding_mm, usual / 100, usual / 10);

    geometry.directions[0] = normal;
    geometry.spacing[0] = usual;
    for (std::size_t slice = 0; slice < steps.size(); ++slice) {
        geometry.is_unevenly_spaced =
            geometry.is_unevenly_spaced || std::abs(steps[slice] - usual) > tolerance;
        if (steps[slice] > 1.5 * usual) {
            geometry.gaps.push_back(slice);
        }
    }
    for (const Plane& plane : planes) {
        geometry.slice_positions.push_back(*plane.position);
    }
    measure_tilt(geometry);
    return true;
}

void assume_positions(const std::vector<Plane>& planes, VolumeGeometry& geometry) {
    const Plane& first = planes.front();
    for (const std::optional<double>& stated : {first.thickness, first.slice_spacing}) {
        if (stated && is_usable_length(std::abs(*stated))) {
            geometry.spacing[0] = std::abs(*stated);
        }
    }
    const Vector3 origin = has_usable_position(first) ? *first.position : Vector3{};
    for (std::size_t slice = 0; slice < planes.size(); ++slice) {
        geometry.slice_positions.push_back(
            vectors::moved(origin, geometry.directions[0], static_cast<double>(slice) * geometry.spacing[0]));
    }
}

std::string briefly(double number) {
    std::ostringstream text;
    text.imbue(std::locale::classic());
    text.precision(4);
    text << number;
    return text.str();
}

}  // namespace

std::string_view to_string(AnatomicalPlane plane) noexcept {
    constexpr std::array<std::string_view, 3> names{"sagittal", "coronal", "axial"};
    const auto index = static_cast<std::size_t>(plane);
    return index < names.size() ? names[index] : "unknown";
}

VolumeGeometry volume_geometry_of(const Stack& stack) {
    if (stack.frames.empty()) {
        throw Error{ErrorCode::invalid_argument, "a volume needs at least one frame"};
    }
    VolumeGeometry geometry{.frame = stack.frames[stack.frames.size() / 2].geometry()};
    compare_formats(stack, geometry);

    std::vector<Plane> planes;
    planes.reserve(stack.frames.size());
    for (const StackFrame& frame : stack.frames) {
        planes.push_back(frame.info().plane);
    }
    measure_within_slices(planes, geometry);

    const bool are_located = std::ranges::all_of(planes, has_usable_position) &&
                             std::ranges::all_of(planes, has_usable_orientation);
    const bool are_measured = are_located && measure_between_slices(planes, geometry);
    if (!are_measured) {
        assume_positions(planes, geometry);
    }
    geometry.has_positions = are_measured || (are_located && planes.size() == 1);
    return geometry;
}

Vector3 VolumeGeometry::position_of(std::size_t slice, double row, double column) const {
    if (slice >= slice_positions.size()) {
        throw Error{ErrorCode::invalid_argument, "there is no slice " + std::to_string(slice) +
                                                     ": the volume has " +
                                                     std::to_string(slice_positions.size())};
    }
    return vectors::moved(vectors::moved(slice_positions[slice], directions[1], row * spacing[1]),
                          directions[2], column * spacing[2]);
}

std::size_t VolumeGeometry::axis_of(AnatomicalPlane plane) const noexcept {
    // Choosing each axis alone could give two planes of an oblique volume the same one.
    std::array<std::size_t, 3> axes{0, 1, 2};
    std::array<std::size_t, 3> best = axes;
    double best_fit = 0;
    do {
        const double fit = std::abs(directions[axes[0]][0]) + std::abs(directions[axes[1]][1]) +
                           std::abs(directions[axes[2]][2]);
        if (fit > best_fit) {
            best_fit = fit;
            best = axes;
        }
    } while (std::ranges::next_permutation(axes).found);
    return best[static_cast<std::size_t>(plane) % best.size()];
}

std::vector<std::string> VolumeGeometry::warnings() const {
    std::vector<std::string> all;
    if (!has_pixel_spacing) {
        all.emplace_back("the slices state no pixel spacing, so 1 mm is assumed");
    }
    if (pixel_spacing_varies) {
        all.emplace_back("the slices differ in pixel spacing, and that of the middle one is used");
    }
    if (!has_positions) {
        all.push_back("the slices state no distinct positions, so they are assumed to be " +
                      briefly(spacing[0]) + " mm apart");
    }
    if (is_unevenly_spaced) {
        all.push_back("the slices are unevenly spaced: the median distance is " + briefly(spacing[0]) +
                      " mm");
    }
    if (!gaps.empty()) {
        const std::string first = "after slice " + std::to_string(gaps.front());
        all.push_back(gaps.size() == 1
                          ? "there is a gap " + first
                          : "there are " + std::to_string(gaps.size()) + " gaps, the first " + first);
    }
    if (tilt_degrees > 0) {
        all.push_back("the gantry was tilted by " + briefly(tilt_degrees) +
                      " degrees, so the volume is sheared");
    }
    if (rescale_varies) {
        all.emplace_back("the slices differ in rescale, so their stored values cannot be compared");
    }
    return all;
}

}  // namespace datacache::dicom
