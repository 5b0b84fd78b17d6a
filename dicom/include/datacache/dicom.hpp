#pragma once

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <stop_token>
#include <string>
#include <string_view>
#include <vector>

#include <datacache/cursor.hpp>
#include <datacache/datacache.hpp>
#include <datacache/dicom_attributes.hpp>

// Decodes DICOM frames into a cache, and draws them. Link datacache::dicom; docs/dicom.md is the manual.
//
// A frame is its stored values, row by row, with colour samples interleaved and one byte for each pixel of a
// 1-bit image. No rescale, window, palette or colour conversion is applied. Everything here is thread-safe.

namespace datacache::dicom {

inline constexpr std::uint64_t max_frame_bytes = std::uint64_t{1} << 31;

// What a frame is

/// What a decoded frame's samples mean.
enum class Photometric : std::uint8_t {
    monochrome1,  ///< The lowest value is white.
    monochrome2,  ///< The lowest value is black.
    palette,
    rgb,
    ybr_full,
    ybr_partial,
    other,
};

/// The range of modality values that is drawn from black to white.
struct Window {
    double center = 0;
    double width = 1;

    friend bool operator==(const Window&, const Window&) = default;
};

/// A colour table, reduced to what a screen shows.
struct Palette {
    std::int32_t first = 0;           ///< The stored value that has the first colour.
    std::uint32_t values = 0;         ///< How many stored values the colours are spread over.
    std::vector<std::uint8_t> rgb{};  ///< At most 256 colours, of three bytes each.

    friend bool operator==(const Palette&, const Palette&) = default;
};

/// How a window maps values to grey (VOILUTFunction).
enum class WindowFunction : std::uint8_t { linear, linear_exact, sigmoid };

/// A modality or VOI table. A value beyond either end has the entry at that end.
struct LookupTable {
    std::int32_t first = 0;   ///< The value that has the first entry.
    std::uint16_t bits = 16;  ///< Of each entry.
    std::vector<std::uint16_t> entries{};

    /// False for a table out of an item's metadata that had to be smoothed to fit there.
    bool is_exact = true;

    friend bool operator==(const LookupTable&, const LookupTable&) = default;
};

/// What a frame's stored values stand for, and how the file asks for them to be drawn.
struct Display {
    double slope = 1;
    double intercept = 0;
    std::optional<Window> window{};
    Palette palette{};

    /// If false, `slope` and `intercept` mean nothing: `modality_table` gives the modality values, or else
    /// they are unknown. `modality_values` allows for every case.
    bool has_rescale = true;
    std::optional<LookupTable> modality_table{};

    /// How many bits lie below the value in each sample, in an old file with a raised HighBit.
    std::uint16_t low_bits = 0;

    WindowFunction window_function = WindowFunction::linear;
    std::optional<LookupTable> voi_table{};

    /// PresentationLUTShape swaps the black and white that `Photometric` gives.
    bool is_inverted = false;

    /// In angiography and fluoroscopy the modality table is for measuring, and is left out of drawing.
    bool draws_stored_values = false;

    friend bool operator==(const Display&, const Display&) = default;
};

/// All that is needed to use a decoded frame. It is kept in the item's metadata.
struct FrameGeometry {
    std::uint16_t rows = 0;
    std::uint16_t columns = 0;
    std::uint16_t samples = 1;  ///< For each pixel.
    ElementType element = ElementType::uint8;
    std::uint16_t bits_stored = 8;
    Photometric photometric = Photometric::monochrome2;
    Display display{};

    [[nodiscard]] std::uint64_t pixels() const noexcept { return std::uint64_t{rows} * columns; }
    [[nodiscard]] std::uint64_t elements() const noexcept { return pixels() * samples; }
    [[nodiscard]] std::uint64_t bytes() const noexcept { return elements() * element_bytes(element); }

    friend bool operator==(const FrameGeometry&, const FrameGeometry&) = default;
};

/// One line of text, such as "dicom-frame/1 rows=512 columns=512 samples=1 type=int16[] ...".
[[nodiscard]] DATACACHE_API std::string to_metadata(const FrameGeometry& geometry);

/// The reverse of `to_metadata`; nothing for any other bytes. Fields that it does not know are ignored.
[[nodiscard]] DATACACHE_API std::optional<FrameGeometry> parse_metadata(std::string_view metadata);

// Files

/// A DICOM file. It holds no descriptor and no data set, and is cheap to copy.
///
/// The messages of its errors give the cause, and leave the file's name to the caller.
class DATACACHE_API File {
public:
    /// Reads the header and hashes the content. Throws Error: type_mismatch if it is not DICOM at all;
    /// damaged, unsupported, too_large, permission_denied, io_error.
    [[nodiscard]] static File open(const std::filesystem::path& path);

    /// The same, but `cache` remembers the answer, so that an unchanged file is not read again.
    [[nodiscard]] static File open(const std::filesystem::path& path, DataCache& cache);

    /// A file that lies in memory. `bytes` must stay unchanged for as long as the File or a copy is used.
    [[nodiscard]] static File from_bytes(std::span<const std::byte> bytes);

    /// 0 for a file with no image, such as a report.
    [[nodiscard]] std::size_t frames() const noexcept;

    /// That of the first frame. The others have the same size and type, but may have another `display`.
    [[nodiscard]] const FrameGeometry& geometry() const noexcept;

    /// Neither of these reads the file. Each throws Error (invalid_argument) if there is no such frame.
    [[nodiscard]] FrameGeometry frame_geometry(std::size_t frame) const;
    [[nodiscard]] FrameInfo info(std::size_t frame) const;

    /// Reads any attribute that comes before the pixel data: from the frame's functional groups, the shared
    /// ones or the top level, in that order. A file with no image takes frame 0.
    /// Throws Error: damaged, too_large; version_conflict if the file has changed since it was opened.
    [[nodiscard]] std::optional<Attribute> attribute(Tag tag, std::size_t frame = 0) const;

    [[nodiscard]] const std::filesystem::path& path() const noexcept;
    [[nodiscard]] const std::string& study_uid() const noexcept;
    [[nodiscard]] const std::string& series_uid() const noexcept;
    [[nodiscard]] const std::string& transfer_syntax() const noexcept;

    /// The group is the StudyInstanceUID. The item is the hash of the file's content and the frame's
    /// number, counted from 0, so every copy of a file has the same ids.
    [[nodiscard]] CacheId frame_id(std::size_t frame) const;

    /// The frame from the cache, decoded first if it is not there.
    [[nodiscard]] AnyRef get(DataCache& cache, std::size_t frame) const;

    /// For a frame that was found by its id: the same frame, with the right metadata if release 0.1 cached
    /// it with the wrong. `get` does this itself, and the first `open` with a cache does it for the frames
    /// that the cache has, up to the 65,536th.
    [[nodiscard]] AnyRef revise(DataCache& cache, std::size_t frame, AnyRef item) const;

    /// Decodes into a pooled array, with the geometry as its metadata, and adds nothing: a loader.
    [[nodiscard]] AnyLoaded load(DataCache& cache, std::size_t frame) const;

    /// Decodes into `out`, which is `geometry().bytes()` long and aligned for its elements, and returns the
    /// frame's geometry. Throws Error: damaged; version_conflict if the file has changed since it was opened.
    FrameGeometry decode(std::size_t frame, std::span<std::byte> out) const;

private:
    friend class FileOpener;
    struct State;

    explicit File(std::shared_ptr<const State> state) noexcept : state_{std::move(state)} {}

    std::shared_ptr<const State> state_;
};

/// The files of one SeriesInstanceUID, in slice order, stack by stack. Each has at least one frame.
struct Series {
    std::vector<File> files{};
};

/// One frame of a file.
struct StackFrame {
    File file;
    std::size_t frame = 0;

    [[nodiscard]] CacheId id() const { return file.frame_id(frame); }
    [[nodiscard]] FrameInfo info() const { return file.info(frame); }
    [[nodiscard]] FrameGeometry geometry() const { return file.frame_geometry(frame); }
    [[nodiscard]] AnyRef get(DataCache& cache) const { return file.get(cache, frame); }
};

/// Frames that a viewer scrolls through. They have one size, type and orientation.
struct Stack {
    std::vector<StackFrame> frames{};  ///< Never empty.
    StackInfo info{};
};

/// Splits a series by orientation, echo and time point, and puts each frame in exactly one stack. The
/// orientation with the most frames comes first, so a localizer does not. Reads no file.
[[nodiscard]] DATACACHE_API std::vector<Stack> stacks_of(const Series& series);

/// For a Cursor. A series gives its stacks one after another. Neither reads a file.
[[nodiscard]] DATACACHE_API Sequence frames_of(const Stack& stack);
[[nodiscard]] DATACACHE_API Sequence frames_of(const Series& series);

struct Failure {
    std::filesystem::path path{};
    ErrorCode code = ErrorCode::damaged;
    std::string cause{};
};

/// What some files and folders hold.
struct Catalog {
    std::vector<Series> series{};     ///< By study, then series number.
    std::size_t skipped = 0;          ///< Files with no image.
    std::vector<Failure> failures{};  ///< Files that are damaged, unsupported or unreadable.
};

struct OpenOptions {
    /// How many threads open files, counting the caller's. 0: one for each core.
    unsigned threads = 0;

    /// Called on the caller's thread, first with 0 and last with `total`. What it throws ends the call.
    std::function<void(std::size_t done, std::size_t total)> on_progress{};

    /// Ends the call early, with Error (closed). The files that were opened stay remembered.
    std::stop_token stop{};
};

/// Opens files, and folders with all that is below them, on all cores. A bad file fails alone.
[[nodiscard]] DATACACHE_API Catalog open_series(std::span<const std::filesystem::path> paths,
                                                DataCache& cache);
[[nodiscard]] DATACACHE_API Catalog open_series(std::span<const std::filesystem::path> paths,
                                                DataCache& cache, const OpenOptions& options);

// Forgetting

/// Takes out all that the cache knows of a study, from files or from DICOMweb: frames, volumes, file records,
/// listings, and cached searches that mention it. On return none of their bytes is in any file of the
/// directory. Stop loading the study first. Returns how many items went. See docs/security.md.
DATACACHE_API std::uint64_t forget_study(DataCache& cache, std::string_view study_uid);

// Frames that arrive without their file, as from DICOMweb

/// The attributes that describe pixel data, as a data set gives them.
struct ImageAttributes {
    std::uint16_t rows = 0;
    std::uint16_t columns = 0;
    std::uint16_t samples_per_pixel = 1;
    std::uint16_t bits_allocated = 0;
    std::uint16_t bits_stored = 0;  ///< 0: all that are allocated.
    bool is_signed = false;         ///< PixelRepresentation is 1.
    bool is_float = false;          ///< FloatPixelData or DoubleFloatPixelData.
    bool is_planar = false;         ///< PlanarConfiguration is 1.
    std::string photometric_interpretation{};
    Display display{};

    /// The frames are a slide's tiles, so a JPEG or JPEG 2000 image that is too small is padded.
    bool is_tiled = false;
};

/// Throws Error (damaged, unsupported, too_large) if no frame can have these attributes.
[[nodiscard]] DATACACHE_API FrameGeometry geometry_of(const ImageAttributes& attributes);

/// Decodes one frame's bytes, in the transfer syntax that has this UID, as File::decode does.
DATACACHE_API FrameGeometry decode_frame(const ImageAttributes& attributes, std::string_view transfer_syntax,
                                         std::span<const std::byte> encoded, std::span<std::byte> out);

// Measuring

/// What a stored value stands for, such as Hounsfield units or a dose. Nothing if that is unknown: the frame
/// has colour, its rescale or table is damaged or missing, or the table is not exact.
[[nodiscard]] DATACACHE_API std::optional<double> modality_value(const FrameGeometry& geometry,
                                                                 double stored) noexcept;

/// The same for each pixel. Throws Error (invalid_argument) if `frame` is not of the geometry's size.
[[nodiscard]] DATACACHE_API std::optional<std::vector<double>> modality_values(
    const FrameGeometry& geometry, std::span<const std::byte> frame);

/// The same for a cached frame, from its metadata, where a long and curved table is not exact. That of
/// File::frame_geometry always is. Throws Error (type_mismatch) if the item is not a frame.
[[nodiscard]] DATACACHE_API std::optional<std::vector<double>> modality_values(const AnyRef& frame);

// Drawing

struct DrawOptions {
    /// In place of the file's own window or VOI table. With none, the window spans the frame's values.
    std::optional<Window> window{};

    /// A larger frame is reduced, by a whole factor, until neither side is longer. 0: no limit.
    std::uint32_t max_side = 0;

    /// If the file has both a window and a VOI table, use the table.
    bool prefer_voi_table = false;
};

/// Eight bits for each sample, row by row.
struct Picture {
    std::uint32_t width = 0;
    std::uint32_t height = 0;
    std::uint32_t channels = 1;  ///< 1 for grey, 3 for RGB.
    std::vector<std::uint8_t> samples{};
};

/// Applies the rescale or modality table, the window or VOI table, and the presentation shape; or the
/// palette; or the colour conversion.
/// Throws Error (invalid_argument) if `frame` is not of the geometry's size.
[[nodiscard]] DATACACHE_API Picture draw(const FrameGeometry& geometry, std::span<const std::byte> frame,
                                         const DrawOptions& options = {});

/// The same for a cached frame. Throws Error (type_mismatch) if the item is not one.
[[nodiscard]] DATACACHE_API Picture draw(const AnyRef& frame, const DrawOptions& options = {});

/// The bytes of a PNG file.
[[nodiscard]] DATACACHE_API std::string encode_png(const Picture& picture);

}  // namespace datacache::dicom
