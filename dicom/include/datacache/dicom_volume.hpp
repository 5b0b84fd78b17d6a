#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <stop_token>
#include <string>
#include <string_view>
#include <vector>

#include <datacache/chunked_array.hpp>
#include <datacache/dicom.hpp>

// A stack of slices as one chunked array, for planes across it. Link datacache::dicom; docs/volumes.md is the
// manual.

namespace datacache::dicom {

/// The enumerators are in the order of the patient's axes that the planes cross: x, y and z.
enum class AnatomicalPlane : std::uint8_t { sagittal, coronal, axial };

[[nodiscard]] DATACACHE_API std::string_view to_string(AnatomicalPlane plane) noexcept;

/// Where a volume lies in the patient. Its axes are the slice, the row and the column, in that order.
/// Lengths are in millimetres. Nothing is resampled, so see `warnings` before taking it for a regular grid.
struct DATACACHE_API VolumeGeometry {
    /// That of the middle slice.
    FrameGeometry frame{};

    /// Between neighbouring voxels along each axis. For slices it is the median, along their normal.
    std::array<double, 3> spacing{1, 1, 1};

    /// The unit vector in which each index grows. The first is normal to the slices, even if they are tilted.
    std::array<Vector3, 3> directions{Vector3{0, 0, 1}, Vector3{0, 1, 0}, Vector3{1, 0, 0}};

    /// The centre of each slice's first voxel.
    std::vector<Vector3> slice_positions{};

    /// If false, the pixels are taken to be 1 mm square.
    bool has_pixel_spacing = false;

    /// Some slices have another pixel spacing than the middle one, whose own is in `spacing`.
    bool pixel_spacing_varies = false;

    /// If false, the slices state no positions or all state the same one. They are then taken to be
    /// SpacingBetweenSlices or their thickness apart, and axial if they state no orientation.
    bool has_positions = false;

    /// Some neighbours are not `spacing[0]` apart, by more than 1% and more than rounding explains.
    bool is_unevenly_spaced = false;

    /// The slices that are followed by more than one and a half times `spacing[0]`.
    std::vector<std::size_t> gaps{};

    /// The angle between the slices' normal and the line through their positions: a tilted gantry's.
    double tilt_degrees = 0;

    /// The same stored value means different things in different slices, as it often does in PET.
    bool rescale_varies = false;

    /// The centre of a voxel. It is exact whatever the spacing and the tilt.
    /// Throws Error (invalid_argument) if there is no such slice.
    [[nodiscard]] Vector3 position_of(std::size_t slice, double row, double column) const;

    /// The axis whose planes are nearest to this one. Each of the three gets a different axis.
    [[nodiscard]] std::size_t axis_of(AnatomicalPlane plane) const noexcept;

    /// A sentence for each way in which the volume is not a regular, measured grid.
    [[nodiscard]] std::vector<std::string> warnings() const;
};

/// Reads no file. Throws Error (invalid_argument) if the frames differ in size, type or orientation.
[[nodiscard]] DATACACHE_API VolumeGeometry volume_geometry_of(const Stack& stack);

struct VolumeOptions {
    /// Decodes a slab of slices only when a box first needs it.
    bool lazy = false;

    /// Caches the frames that it decodes too, for a program that also shows them. That doubles the disk used.
    bool keep_frames = false;

    /// Makes `volume_of` return early. What it has not decoded is then decoded when it is needed.
    std::stop_token stop{};

    /// Hears how many slices are in the volume so far, on the caller's thread.
    std::function<void(std::size_t done, std::size_t total)> on_progress{};
};

class SliceSource;
class Volume;

/// The stack's stored values, with the shape {slices, rows, columns}, and a fourth axis for colour samples.
///
/// Decodes each slice that the cache lacks once, several at a time, and nothing if the volume is already
/// stored. A chunk that is lost later is loaded again. Throws Error as `volume_geometry_of` does, and as
/// File::decode does, with the file's name.
[[nodiscard]] DATACACHE_API Volume volume_of(DataCache& cache, const Stack& stack,
                                             const VolumeOptions& options = {});

/// The volume of the first of `stacks_of(series)`: its main orientation, first echo and first time point.
[[nodiscard]] DATACACHE_API Volume volume_of(DataCache& cache, const Series& series,
                                             const VolumeOptions& options = {});

/// A ChunkedArray that knows its slices. It can be assigned to a plain one, which still loads from them.
class DATACACHE_API Volume : public ChunkedArray {
public:
    [[nodiscard]] const VolumeGeometry& geometry() const noexcept { return *geometry_; }

    /// Its frames are the slices, each with its own rescale and attributes.
    [[nodiscard]] const Stack& stack() const noexcept;

    /// How many slices this handle and its copies have decoded.
    [[nodiscard]] std::uint64_t decoded() const noexcept;

private:
    friend Volume volume_of(DataCache& cache, const Stack& stack, const VolumeOptions& options);

    Volume(const ChunkedArray& array, VolumeGeometry geometry, std::shared_ptr<const SliceSource> source);

    std::shared_ptr<const VolumeGeometry> geometry_;
    std::shared_ptr<const SliceSource> source_;
};

/// Draws the plane with this index along `axis_of(plane)` as a radiologist expects it: with square pixels,
/// the head or the front at the top, and the patient's right or front on the left. Slices are drawn where
/// they lie along their normal, and gaps are black. No side is longer than `max_side` or 8,192.
[[nodiscard]] DATACACHE_API Picture draw_plane(const Volume& volume, AnatomicalPlane plane,
                                               std::uint64_t index, const DrawOptions& options = {});

}  // namespace datacache::dicom
