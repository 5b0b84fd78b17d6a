#include "dicom/internal/description.hpp"

#include <array>

#include "dicom/internal/scope.hpp"
#include "dicom/internal/tags.hpp"
#include "dicom/src/display.hpp"

namespace datacache::dicom {
namespace {

/// Enough for a quarter of a million frames that differ in everything, where a long fMRI run has 100,000.
constexpr std::size_t max_description_bytes = 128 << 20;

constexpr std::string_view slide_class_uid = "1.2.840.10008.5.1.4.1.1.77.1.6";

constexpr auto described_tags = [] {
    using namespace tags;
    // clang-format off
    auto all = std::to_array<Tag>({
        character_set, image_type, sop_class_uid, instance_uid, study_date, study_time, modality,
        study_description, series_description, frame_type, slice_thickness, echo_time, echo_number,
        slice_spacing, trigger_time, imager_pixel_spacing, scanned_pixel_spacing, effective_echo_time,
        study_uid, series_uid, series_number, acquisition_number, instance_number, position, orientation,
        frame_of_reference_uid, temporal_position_identifier, stack_id, temporal_position_index,
        cardiac_trigger_delay, frame_acquisition_number, samples_per_pixel, photometric_interpretation,
        planar_configuration, number_of_frames, rows, columns, pixel_spacing, bits_allocated, bits_stored,
        high_bit, pixel_representation, window_center, window_width, rescale_intercept, rescale_slope,
        window_function, palette_descriptor, red_palette, green_palette, blue_palette, modality_table,
        table_descriptor, table_data, voi_table, pixel_data_url, voi_group, rescale_group,
        total_matrix_columns, detectors, segment_number, presentation_shape, rt_pixel_spacing, dose_offsets,
        dose_scaling, shared_groups, body_part,

        // The other functional groups that hold any of the above.
        0x0018'9114,  // MREchoSequence
        0x0018'9118,  // CardiacSynchronizationSequence
        0x0018'9226,  // MRImageFrameTypeSequence
        0x0018'9329,  // CTImageFrameTypeSequence
        0x0018'9504,  // XRay3DFrameTypeSequence
        0x0018'9751,  // PETFrameTypeSequence
        0x0020'9111,  // FrameContentSequence
        0x0020'9113,  // PlanePositionSequence
        0x0020'9116,  // PlaneOrientationSequence
        0x0020'9170,  // UnassignedSharedConvertedAttributesSequence
        0x0020'9171,  // UnassignedPerFrameConvertedAttributesSequence
        0x0028'9110,  // PixelMeasuresSequence
        0x0028'9443,  // FramePixelDataPropertiesSequence
        0x0040'9092,  // ParametricMapFrameTypeSequence
        0x0062'000A,  // SegmentIdentificationSequence
    });
    // clang-format on
    std::ranges::sort(all);
    return all;
}();

template <class T>
std::optional<T> first_of(std::optional<T> preferred, std::optional<T> other) {
    return preferred ? preferred : other;
}

std::optional<Vector3> read_vector(const Scope& scope, Tag tag, std::size_t first = 0) {
    const std::optional<double> x = scope.number(tag, first);
    const std::optional<double> y = scope.number(tag, first + 1);
    const std::optional<double> z = scope.number(tag, first + 2);
    return x && y && z ? std::optional{Vector3{*x, *y, *z}} : std::nullopt;
}

std::optional<Orientation> read_orientation(const Scope& scope) {
    const Orientation orientation{read_vector(scope, tags::orientation).value_or(Vector3{}),
                                  read_vector(scope, tags::orientation, 3).value_or(Vector3{})};
    const bool is_whole = scope.number(tags::orientation, 5) && orientation.normal() != Vector3{};
    return is_whole ? std::optional{orientation} : std::nullopt;
}

std::optional<PixelSpacing> read_spacing(const Scope& scope) {
    const auto read = [&scope](Tag tag) {
        return std::pair{scope.number(tag, 0).value_or(0), scope.number(tag, 1).value_or(0)};
    };
    for (const Tag tag : {tags::pixel_spacing, tags::imager_pixel_spacing, tags::scanned_pixel_spacing,
                          tags::rt_pixel_spacing}) {
        if (const auto spacing = read(tag); spacing.first > 0 && spacing.second > 0) {
            // A PixelSpacing that repeats the detector's has not been calibrated (PS3.3 10.7.1.1).
            const bool at_detector = tag != tags::pixel_spacing ||
                                     spacing == read(tags::imager_pixel_spacing) ||
                                     spacing == read(tags::scanned_pixel_spacing);
            return PixelSpacing{spacing.first, spacing.second, at_detector};
        }
    }
    return std::nullopt;
}

Plane read_plane(const Scope& scope) {
    const std::optional<double> thickness = scope.number(tags::slice_thickness);
    return {.spacing = read_spacing(scope),
            .position = read_vector(scope, tags::position),
            .orientation = read_orientation(scope),
            .thickness = thickness > 0.0 ? thickness : std::nullopt,
            .slice_spacing = scope.number(tags::slice_spacing)};
}

Acquisition read_acquisition(const Scope& scope) {
    return {
        .number =
            first_of(scope.integer(tags::frame_acquisition_number), scope.integer(tags::acquisition_number)),
        .temporal_position = first_of(scope.integer(tags::temporal_position_index),
                                      scope.integer(tags::temporal_position_identifier)),
        .trigger_time_ms =
            first_of(scope.number(tags::cardiac_trigger_delay), scope.number(tags::trigger_time)),
        .echo_number = scope.integer(tags::echo_number),
        .echo_time_ms = first_of(scope.number(tags::effective_echo_time), scope.number(tags::echo_time)),
        .segment_number = scope.integer(tags::segment_number),
        .stack_id = scope.text(tags::stack_id),
        .image_type = scope.text(scope.has_value(tags::frame_type) ? tags::frame_type : tags::image_type)};
}

Plane moved_along_normal(Plane plane, std::optional<double> distance) {
    if (!distance || !plane.position || !plane.orientation) {
        plane.position.reset();
        return plane;
    }
    const Vector3 normal = plane.orientation->normal();
    for (std::size_t axis = 0; axis < normal.size(); ++axis) {
        (*plane.position)[axis] += *distance * normal[axis];
    }
    return plane;
}

std::size_t table_bytes(const Display& display) {
    const auto bytes = [](const std::optional<LookupTable>& table) {
        return table ? table->entries.size() * sizeof(std::uint16_t) : 0;
    };
    return bytes(display.modality_table) + bytes(display.voi_table);
}

class Describer {
public:
    Describer(const DataSet& top, const ImageAttributes& image, std::uint64_t frames)
        : top_{top}, common_{top, no_groups_}, common_display_{read_display(common_, image)} {
        result_.instance = read_instance(top);
        result_.body_part = Scope{top}.code(tags::body_part);
        result_.frames = frames;
        result_.image = image;
    }

    Description run(const FrameGroups& groups) {
        try {
            groups([this](const DataSet& item) { add_frame(item); });
        } catch (const Error& error) {
            // The pixels are still good, though what they stand for may be lost.
            if (error.code() != ErrorCode::damaged) {
                throw;
            }
            rescale_is_per_frame_ = true;
        }

        if (next_ == 0) {
            add_spaced_planes();
        }
        if (next_ < result_.frames) {
            const bool has_planes = next_ == 0 && !result_.planes.runs.empty();
            if (!has_planes) {
                result_.planes.append(next_, read_plane(common_));
            }
            result_.acquisitions.append(next_, read_acquisition(common_));
            add_display(common_, common_display_);
        }
        finish_displays();
        return std::move(result_);
    }

private:
    /// A display, and whether the frame says how to get its modality values.
    using StatedDisplay = std::pair<Display, bool>;

    void add_frame(const DataSet& groups) {
        if (next_ == result_.frames) {
            return;
        }
        const Scope scope{top_, groups};
        add_plane(next_, read_plane(scope));
        Acquisition acquisition = read_acquisition(scope);
        const std::size_t bytes =
            sizeof acquisition + acquisition.stack_id.size() + acquisition.image_type.size();
        charge(result_.acquisitions.append(next_, std::move(acquisition)) ? bytes : 0);

        const bool has_own_display = states_display(Scope{no_groups_, groups});
        if (has_own_display) {
            rescale_is_per_frame_ = rescale_is_per_frame_ || states_modality(scope);
            result_.needs_revision = true;
            add_display(scope, read_display(scope, result_.image));
        } else if (!last_was_common_) {
            add_display(common_, common_display_);
        }
        last_was_common_ = !has_own_display;
        ++next_;
    }

    void add_plane(std::uint64_t frame, const Plane& plane) {
        charge(result_.planes.append(frame, plane) ? sizeof plane : 0);
    }

    /// Tables are charged even if they repeat, which bounds the time spent on reading them too.
    void add_display(const Scope& scope, Display display) {
        charge(table_bytes(display));
        charge(displays_.append(next_, {std::move(display), states_modality(scope)}) ? sizeof(Display) : 0);
    }

    /// A dose grid and a SPECT reconstruction give one position, and each frame's distance from it.
    void add_spaced_planes() {
        Plane plane = read_plane(common_);
        if (const std::optional<double> first = common_.number(tags::dose_offsets)) {
            // The offsets may also be coordinates, which begin with that of the first frame.
            for (std::size_t frame = 0; frame < result_.frames; ++frame) {
                const std::optional<double> offset = common_.number(tags::dose_offsets, frame);
                add_plane(frame,
                          moved_along_normal(plane, offset ? std::optional{*offset - *first} : offset));
                if (!offset) {
                    break;
                }
            }
            return;
        }

        const DataSet* const detector = common_.item(tags::detectors);
        if (detector != nullptr && plane.slice_spacing &&
            common_.text(tags::image_type).find("\\RECON TOMO") != std::string::npos) {
            plane.position = read_vector(Scope{*detector}, tags::position);
            plane.orientation = read_orientation(Scope{*detector});
            for (std::uint64_t frame = 0; frame < std::min(result_.frames, std::uint64_t{1} << 20); ++frame) {
                add_plane(frame,
                          moved_along_normal(plane, static_cast<double>(frame) * *plane.slice_spacing));
            }
        }
    }

    void finish_displays() {
        for (auto& [frame, stated] : displays_.runs) {
            auto& [display, has_modality] = stated;
            if (rescale_is_per_frame_ && !has_modality) {
                forget_modality(display);
            }
            const Display plain{display.slope, display.intercept, display.window};
            result_.needs_revision = result_.needs_revision || display != plain;
            result_.displays.append(frame, std::move(display));
        }

        // Release 0.1 let the top level overrule the shared groups.
        result_.needs_revision =
            result_.needs_revision || (common_.has_value(tags::shared_groups) && states_display(Scope{top_}));
    }

    void charge(std::size_t bytes) {
        charged_bytes_ += bytes;
        if (charged_bytes_ > max_description_bytes) {
            throw Error{ErrorCode::too_large, "describing its frames takes more than 128 MiB"};
        }
    }

    const DataSet no_groups_;
    const DataSet& top_;
    const Scope common_;
    const Display common_display_;

    Description result_;
    Runs<StatedDisplay> displays_;
    std::uint64_t next_ = 0;
    std::size_t charged_bytes_ = 0;
    bool last_was_common_ = false;
    bool rescale_is_per_frame_ = false;  // So a frame that has none has lost it.
};

}  // namespace

bool is_described(Tag tag) noexcept {
    return std::ranges::binary_search(described_tags, tag);
}

InstanceInfo read_instance(const DataSet& top) {
    const Scope scope{top};
    return {.study_uid = scope.code(tags::study_uid),
            .series_uid = scope.code(tags::series_uid),
            .instance_uid = scope.code(tags::instance_uid),
            .sop_class_uid = scope.code(tags::sop_class_uid),
            .frame_of_reference_uid = scope.code(tags::frame_of_reference_uid),
            .modality = scope.code(tags::modality),
            .series_number = scope.integer(tags::series_number),
            .instance_number = scope.integer(tags::instance_number),
            .study_description = scope.text(tags::study_description),
            .series_description = scope.text(tags::series_description),
            .study_date = scope.text(tags::study_date),
            .study_time = scope.text(tags::study_time)};
}

ImageAttributes read_image(const DataSet& top) {
    const Scope scope{top};
    ImageAttributes image{
        .rows = scope.word(tags::rows),
        .columns = scope.word(tags::columns),
        .samples_per_pixel = scope.word(tags::samples_per_pixel, 1),
        .bits_allocated = scope.word(tags::bits_allocated),
        .bits_stored = scope.word(tags::bits_stored),
        .is_signed = scope.word(tags::pixel_representation) == 1,
        .is_planar = scope.word(tags::planar_configuration) == 1,
        .photometric_interpretation = scope.code(tags::photometric_interpretation),
        .is_tiled =
            scope.has_value(tags::total_matrix_columns) || scope.code(tags::sop_class_uid) == slide_class_uid,
    };

    // Old files may keep their bits at the top of the word. Nothing up to the high bit is dropped.
    const std::uint16_t high_bit = scope.word(tags::high_bit);
    if (image.bits_stored != 0 && high_bit >= image.bits_stored && high_bit < image.bits_allocated) {
        image.display.low_bits = static_cast<std::uint16_t>(high_bit + 1 - image.bits_stored);
        image.bits_stored = static_cast<std::uint16_t>(high_bit + 1);
    }
    if (image.photometric_interpretation.starts_with("PALETTE")) {
        image.display.palette = read_palette(scope, image.is_signed);
    }
    return image;
}

std::uint64_t read_frame_count(const DataSet& top) {
    return static_cast<std::uint64_t>(std::max(1, Scope{top}.integer(tags::number_of_frames).value_or(1)));
}

Description describe(const DataSet& top, const ImageAttributes& image, std::uint64_t frames,
                     const FrameGroups& groups) {
    return Describer{top, image, frames}.run(groups);
}

}  // namespace datacache::dicom
