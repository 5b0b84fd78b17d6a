#include "dicom/src/header_bytes.hpp"

#include <algorithm>
#include <concepts>

namespace datacache::dicom {
namespace {

template <class T>
concept Scalar = std::is_arithmetic_v<T> || std::is_enum_v<T>;

template <class T, class Wanted>
concept Is = std::same_as<std::remove_const_t<T>, Wanted>;

/// Lists the members of each struct once, for reading and for writing.
template <class T, class Archive>
void visit_members(T& x, Archive& archive) {
    const auto all = [&archive](auto&... members) { (archive(members), ...); };
    if constexpr (Is<T, Header>) {
        all(x.description, x.transfer_syntax, x.deflated_from, x.pixel_offset, x.swapped_bytes,
            x.frame_offsets, x.first_codestream, x.description.body_part);
    } else if constexpr (Is<T, Codestream>) {
        all(x.columns, x.rows, x.components, x.precision, x.colour_space);
    } else if constexpr (Is<T, Description>) {
        all(x.instance, x.frames, x.image, x.planes.runs, x.acquisitions.runs, x.displays.runs,
            x.needs_revision);
    } else if constexpr (Is<T, InstanceInfo>) {
        // The study's UID is in the record's metadata.
        all(x.series_uid, x.instance_uid, x.sop_class_uid, x.frame_of_reference_uid, x.modality,
            x.series_number, x.instance_number, x.study_description, x.series_description, x.study_date,
            x.study_time);
    } else if constexpr (Is<T, ImageAttributes>) {
        all(x.rows, x.columns, x.samples_per_pixel, x.bits_allocated, x.bits_stored, x.is_signed, x.is_float,
            x.is_planar, x.photometric_interpretation, x.display, x.is_tiled);
    } else if constexpr (Is<T, Display>) {
        all(x.slope, x.intercept, x.window, x.palette.first, x.palette.values, x.palette.rgb, x.has_rescale,
            x.modality_table, x.low_bits, x.window_function, x.voi_table, x.is_inverted,
            x.draws_stored_values);
    } else if constexpr (Is<T, Window>) {
        all(x.center, x.width);
    } else if constexpr (Is<T, LookupTable>) {
        all(x.first, x.bits, x.entries);
    } else if constexpr (Is<T, Plane>) {
        all(x.spacing, x.position, x.orientation, x.thickness, x.slice_spacing);
    } else if constexpr (Is<T, PixelSpacing>) {
        all(x.between_rows, x.between_columns, x.at_detector);
    } else if constexpr (Is<T, Orientation>) {
        all(x.row, x.column);
    } else if constexpr (Is<T, Vector3>) {
        all(x[0], x[1], x[2]);
    } else if constexpr (Is<T, Acquisition>) {
        all(x.number, x.temporal_position, x.trigger_time_ms, x.echo_number, x.echo_time_ms, x.segment_number,
            x.stack_id, x.image_type);
    } else {
        all(x.first_frame, x.value);
    }
}

template <class T>
concept Optional = requires(T value) { value.has_value(); };

template <class T>
concept List = requires(T value) { value.clear(); };

struct HeaderWriter {
    template <class T>
    void operator()(const T& value) {
        if constexpr (Scalar<T>) {
            bytes.resize(bytes.size() + sizeof value);
            std::memcpy(&bytes[bytes.size() - sizeof value], &value, sizeof value);
        } else if constexpr (Optional<T>) {
            (*this)(value.has_value());
            if (value) {
                (*this)(*value);
            }
        } else if constexpr (List<T>) {
            (*this)(static_cast<std::uint32_t>(value.size()));
            for (const auto& element : value) {
                (*this)(element);
            }
        } else {
            visit_members(value, *this);
        }
    }

    std::vector<std::byte> bytes;
};

/// Throws Error (damaged) if the bytes end early.
struct HeaderReader {
    template <class T>
    void operator()(T& value) {
        if constexpr (std::same_as<T, bool>) {
            value = take<std::uint8_t>() != 0;
        } else if constexpr (Scalar<T>) {
            value = take<T>();
        } else if constexpr (Optional<T>) {
            if (take<std::uint8_t>() != 0) {
                value = typename T::value_type{};
                (*this)(*value);
            }
        } else if constexpr (List<T>) {
            // The list grows as it is read, so a wrong count cannot ask for much memory.
            for (auto count = take<std::uint32_t>(); count > 0; --count) {
                value.push_back({});
                (*this)(value.back());
            }
        } else {
            visit_members(value, *this);
        }
    }

    template <class T>
    T take() {
        if (rest.size() < sizeof(T)) {
            throw_truncated();
        }
        T value{};
        std::memcpy(&value, rest.data(), sizeof value);
        rest = rest.subspan(sizeof value);
        return value;
    }

    std::span<const std::byte> rest;
};

template <class T>
bool covers_every_frame(const Runs<T>& values) {
    return !values.runs.empty() && values.runs.front().first_frame == 0 &&
           std::ranges::is_sorted(values.runs, {}, &Runs<T>::Run::first_frame);
}

}  // namespace

std::vector<std::byte> to_bytes(const Header& header) {
    HeaderWriter writer;
    writer(header);
    return std::move(writer.bytes);
}

std::optional<Header> header_from_bytes(std::span<const std::byte> bytes) {
    Header header;
    HeaderReader reader{bytes};
    const Description& description = header.description;
    try {
        reader(header);
        if (description.frames > 0) {
            static_cast<void>(geometry_of(description.image));
        }
    } catch (const Error&) {
        return std::nullopt;
    }

    const bool is_described = description.frames == 0 || (covers_every_frame(description.planes) &&
                                                          covers_every_frame(description.acquisitions) &&
                                                          covers_every_frame(description.displays));
    const bool is_located =
        header.frame_offsets.empty() || header.frame_offsets.size() - 1 == description.frames;
    return reader.rest.empty() && is_described && is_located ? std::optional{std::move(header)}
                                                             : std::nullopt;
}

}  // namespace datacache::dicom
