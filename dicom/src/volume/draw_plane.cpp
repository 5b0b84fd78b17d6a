// Draws a plane of a volume upright, and with the proportions that it has in the patient.

#include <algorithm>
#include <limits>

#include <datacache/dicom_volume.hpp>

#include "dicom/src/volume/vectors.hpp"

namespace datacache::dicom {
namespace {

constexpr std::uint32_t longest_plane_side = 8192;

/// One voxel's part in a pixel.
struct Share {
    std::size_t index;
    double weight;
};

/// One of a plane's two axes, as it runs across or down the picture.
class PictureAxis {
public:
    /// `sign` is 1 if the patient's coordinate grows along the picture's axis, and -1 if it falls.
    PictureAxis(const Volume& volume, AnatomicalPlane crossed, double sign) {
        const VolumeGeometry& geometry = volume.geometry();
        axis_ = geometry.axis_of(crossed);
        spacing_ = geometry.spacing[axis_];
        is_reversed_ = geometry.directions[axis_][static_cast<std::size_t>(crossed)] * sign < 0;

        for (std::size_t index = 0; index < volume.shape()[axis_]; ++index) {
            const double offset = axis_ == 0
                                      ? vectors::dot(geometry.slice_positions[index], geometry.directions[0])
                                      : static_cast<double>(index) * spacing_;
            voxels_.push_back({offset, index});
        }
        std::ranges::sort(voxels_, {},
                          [](const Voxel& voxel) { return std::pair{voxel.offset, voxel.index}; });
    }

    [[nodiscard]] std::size_t axis() const noexcept { return axis_; }
    [[nodiscard]] double spacing() const noexcept { return spacing_; }
    [[nodiscard]] double length() const noexcept {
        return voxels_.back().offset - voxels_.front().offset + spacing_;
    }

    /// For each pixel, the voxels that make it: none in a gap.
    [[nodiscard]] std::vector<std::vector<Share>> sample(double pixel_mm) const {
        std::vector<std::vector<Share>> pixels(
            static_cast<std::size_t>(std::max(std::round(length() / pixel_mm), 1.0)));
        const double width = length() / static_cast<double>(pixels.size());
        const double start = voxels_.front().offset - spacing_ / 2;
        for (std::size_t pixel = 0; pixel < pixels.size(); ++pixel) {
            pixels[pixel] = shares_at(start + (static_cast<double>(pixel) + 0.5) * width, width);
        }
        if (is_reversed_) {
            std::ranges::reverse(pixels);
        }
        return pixels;
    }

private:
    struct Voxel {
        double offset;
        std::size_t index;
    };

    [[nodiscard]] std::vector<Share> shares_at(double centre, double width) const {
        const auto first_from = [this](double offset) {
            return std::ranges::lower_bound(voxels_, offset, {}, &Voxel::offset);
        };

        // A pixel that spans several voxels is their mean.
        const std::span inside{first_from(centre - width / 2), first_from(centre + width / 2)};
        if (inside.size() > 1) {
            std::vector<Share> shares;
            shares.reserve(inside.size());
            for (const Voxel& voxel : inside) {
                shares.push_back({voxel.index, 1 / static_cast<double>(inside.size())});
            }
            return shares;
        }

        const auto after = first_from(centre);
        if (after == voxels_.begin() || after == voxels_.end()) {
            return {{(after == voxels_.end() ? voxels_.back() : *after).index, 1}};
        }
        const Voxel& before = after[-1];
        const double distance = after->offset - before.offset;
        const double part = (centre - before.offset) / distance;
        if (distance <= 1.5 * spacing_) {
            return {{before.index, 1 - part}, {after->index, part}};
        }

        // Interpolating across a gap would show anatomy that was never scanned.
        const Voxel& nearest = part < 0.5 ? before : *after;
        if (std::abs(nearest.offset - centre) > std::max(spacing_, width) / 2) {
            return {};
        }
        return {{nearest.index, 1}};
    }

    std::size_t axis_;
    double spacing_;
    bool is_reversed_;
    std::vector<Voxel> voxels_;  // In order of offset.
};

/// With one pixel for each voxel, in the array's order.
Picture draw_voxels(const Volume& volume, std::size_t axis, std::uint64_t index,
                    std::optional<Window> window) {
    const ChunkedArray::Box box = volume.plane(axis, index);
    const std::uint64_t rows = volume.shape()[axis == 0 ? 1 : 0];
    if (rows > std::numeric_limits<std::uint16_t>::max()) {
        throw Error{ErrorCode::too_large,
                    "a plane across " + std::to_string(rows) + " slices cannot be drawn: the most is 65535"};
    }
    std::vector<std::byte> stored(volume.size_of(box) * dtype_bytes(volume.dtype()));
    volume.read_bytes(box, stored);

    const std::vector<StackFrame>& slices = volume.stack().frames;
    FrameGeometry plane =
        axis == 0 ? slices[static_cast<std::size_t>(index)].geometry() : volume.geometry().frame;
    plane.rows = static_cast<std::uint16_t>(rows);
    plane.columns = static_cast<std::uint16_t>(volume.shape()[axis == 2 ? 1 : 2]);
    if (axis == 0 || !volume.geometry().rescale_varies || plane.display.draws_stored_values) {
        return draw(plane, stored, {.window = window});
    }

    // Each row is from another slice, and has that slice's rescale.
    std::vector<double> values;
    values.reserve(static_cast<std::size_t>(plane.pixels()));
    const std::size_t row_bytes = stored.size() / plane.rows;
    for (std::size_t row = 0; row < plane.rows; ++row) {
        FrameGeometry line = slices[row].geometry();
        line.rows = 1;
        line.columns = plane.columns;
        const auto known = modality_values(line, std::span{stored}.subspan(row * row_bytes, row_bytes));
        if (!known) {
            return draw(plane, stored, {.window = window});
        }
        values.insert(values.end(), known->begin(), known->end());
    }
    plane.element = ElementType::float64;
    plane.bits_stored = 64;
    plane.display.slope = 1;
    plane.display.intercept = 0;
    plane.display.has_rescale = true;
    plane.display.modality_table.reset();
    plane.display.low_bits = 0;
    return draw(plane, std::as_bytes(std::span{values}), {.window = window});
}

}  // namespace

Picture draw_plane(const Volume& volume, AnatomicalPlane plane, std::uint64_t index,
                   const DrawOptions& options) {
    using enum AnatomicalPlane;
    if (plane > axial) {
        throw Error{ErrorCode::invalid_argument, "a plane is sagittal, coronal or axial"};
    }
    const Picture voxels = draw_voxels(volume, volume.geometry().axis_of(plane), index, options.window);
    const PictureAxis across{volume, plane == sagittal ? coronal : sagittal, 1};
    const PictureAxis down =
        plane == axial ? PictureAxis{volume, coronal, 1} : PictureAxis{volume, axial, -1};

    const std::uint32_t max_side =
        options.max_side != 0 ? std::min(options.max_side, longest_plane_side) : longest_plane_side;
    const double pixel_mm = std::max(std::min(across.spacing(), down.spacing()),
                                     std::max(across.length(), down.length()) / max_side);
    const std::vector<std::vector<Share>> columns = across.sample(pixel_mm);
    const std::vector<std::vector<Share>> rows = down.sample(pixel_mm);

    const bool is_transposed = across.axis() < down.axis();
    const std::size_t row_samples = std::size_t{voxels.width} * voxels.channels;
    const std::size_t column_stride = is_transposed ? row_samples : voxels.channels;
    const std::size_t row_stride = is_transposed ? voxels.channels : row_samples;

    Picture picture{.width = static_cast<std::uint32_t>(columns.size()),
                    .height = static_cast<std::uint32_t>(rows.size()),
                    .channels = voxels.channels};
    picture.samples.reserve(rows.size() * columns.size() * picture.channels);
    for (const std::vector<Share>& row : rows) {
        for (const std::vector<Share>& column : columns) {
            for (std::size_t channel = 0; channel < picture.channels; ++channel) {
                double level = 0;
                for (const Share& y : row) {
                    for (const Share& x : column) {
                        level += y.weight * x.weight *
                                 voxels.samples[y.index * row_stride + x.index * column_stride + channel];
                    }
                }
                picture.samples.push_back(static_cast<std::uint8_t>(std::lround(level)));
            }
        }
    }
    return picture;
}

}  // namespace datacache::dicom
