// What datacache.dicom is made of. A record is a tuple, in the order of the package's fields.

#include <array>
#include <utility>

#include <datacache/cursor.hpp>

#include "bindings/python/src/frames.hpp"
#include "bindings/python/src/notifier.hpp"

namespace datacache::python {
namespace {

template <class T, class Convert>
py::object or_none(const std::optional<T>& value, const Convert& convert) {
    return value ? py::object{convert(*value)} : py::none{};
}

template <class T>
py::object or_none(const std::optional<T>& value) {
    return value ? py::cast(*value) : py::none{};
}

template <class Vectors>
py::tuple from_vectors(const Vectors& vectors) {
    py::list list;
    for (const dicom::Vector3& vector : vectors) {
        list.append(to_tuple(vector));
    }
    return list;
}

std::vector<std::size_t> shape_of(const dicom::FrameGeometry& geometry) {
    std::vector<std::size_t> shape{geometry.rows, geometry.columns};
    if (geometry.samples > 1) {
        shape.push_back(geometry.samples);
    }
    return shape;
}

py::object to_frame(AnyRef ref, bool for_user) {
    if (!ref) {
        return py::none{};
    }
    const std::optional<dicom::FrameGeometry> geometry = dicom::parse_metadata(ref.metadata());
    if (!geometry || ref.element_type() != geometry->element || ref.bytes().size() != geometry->bytes()) {
        throw Error{ErrorCode::type_mismatch, "the item under this frame's id is not a DICOM frame"};
    }
    return to_view(std::move(ref), shape_of(*geometry), for_user);
}

py::tuple from_geometry(const dicom::FrameGeometry& geometry, const dicom::Plane& plane) {
    constexpr std::array photometrics{"monochrome1", "monochrome2", "palette", "rgb",
                                      "ybr_full",    "ybr_partial", "other"};
    const dicom::Display& display = geometry.display;
    const py::object rescale =
        display.has_rescale ? py::object{py::make_tuple(display.slope, display.intercept)} : py::none{};
    return py::make_tuple(
        to_tuple(shape_of(geometry)), to_numpy_dtype(geometry.element), geometry.bits_stored,
        photometrics.at(static_cast<std::size_t>(geometry.photometric)), rescale,
        or_none(display.window, [](const auto& it) { return py::make_tuple(it.center, it.width); }),
        or_none(plane.spacing,
                [](const auto& it) { return py::make_tuple(it.between_rows, it.between_columns); }),
        or_none(plane.position, [](const auto& it) { return to_tuple(it); }),
        or_none(plane.orientation,
                [](const auto& it) { return from_vectors(std::array{it.row, it.column}); }),
        or_none(plane.thickness));
}

py::tuple from_frame_info(const dicom::FrameInfo& info) {
    const dicom::InstanceInfo& it = info.instance;
    const dicom::Acquisition& acquisition = info.acquisition;
    return py::make_tuple(to_text(it.study_uid), to_text(it.series_uid), to_text(it.instance_uid),
                          to_text(it.sop_class_uid), to_text(it.frame_of_reference_uid), to_text(it.modality),
                          or_none(it.series_number), or_none(it.instance_number),
                          to_text(it.study_description), to_text(it.series_description),
                          to_text(it.study_date), to_text(it.study_time), to_text(acquisition.image_type),
                          or_none(acquisition.temporal_position), or_none(acquisition.trigger_time_ms),
                          or_none(acquisition.echo_time_ms));
}

/// Bytes, or a list of strings, of numbers, or of a sequence's items as dictionaries by tag.
py::object from_attribute(const dicom::Attribute& attribute) {
    if (!attribute.bytes.empty()) {
        return py::bytes{reinterpret_cast<const char*>(attribute.bytes.data()), attribute.bytes.size()};
    }

    py::list values = to_texts(attribute.strings);
    for (const double number : attribute.numbers) {
        values.append(number);
    }
    for (const dicom::DataSet& item : attribute.items) {
        const py::dict by_tag;
        for (const dicom::Attribute& inner : item) {
            by_tag[py::int_{inner.tag}] = from_attribute(inner);
        }
        values.append(by_tag);
    }
    return values;
}

/// A bytearray of doubles, or None.
py::object get_modality_values(FrameStack& stack, Cache& cache, std::size_t index) {
    const Frames& frames = *stack.get();
    const std::optional<std::vector<double>> values = cache.call([&](DataCache& self) {
        return dicom::modality_values(frames.geometry(index), frames.get(self, index).bytes());
    });
    return or_none(values, [](const std::vector<double>& all) {
        return py::bytearray{reinterpret_cast<const char*>(all.data()), all.size() * sizeof(double)};
    });
}

/// The array and its geometry, or None.
py::object open_volume(FrameStack& stack, Cache& cache) {
    const Frames& frames = *stack.get();
    return or_none(cache.call([&](DataCache& self) { return frames.volume(self); }), [&](const auto& volume) {
        const dicom::VolumeGeometry& it = volume.geometry();
        return py::make_tuple(
            std::make_unique<Chunked>(cache.share(), volume),
            py::make_tuple(to_tuple(it.spacing), from_vectors(it.directions),
                           from_vectors(it.slice_positions), py::tuple{to_texts(it.warnings())}));
    });
}

void bind_frame_stack(py::module_& module) {
    py::class_<FrameStack> type{module, "FrameStack"};
    type.def("size", [](FrameStack& stack) { return stack.get()->size(); });
    type.def("stack_info", [](FrameStack& stack) {
        const dicom::StackInfo info = stack.get()->stack_info();
        return py::make_tuple(info.is_spatial, info.time_point, info.echo);
    });
    type.def("identity", [](FrameStack& stack) {
        // It is the same for the same frames, in every process.
        const Frames& frames = *stack.get();
        std::uint64_t hash = 0;
        for (std::size_t index = 0; index < frames.size(); ++index) {
            hash = CacheId{std::to_string(hash), std::to_string(frames.id(index).hash())}.hash();
        }
        return hash;
    });
    type.def("get", [](FrameStack& stack, Cache& cache, std::size_t index, bool for_user) {
        const Frames& frames = *stack.get();
        return to_frame(cache.call([&](DataCache& self) { return frames.get(self, index); }), for_user);
    });
    type.def("geometry", [](FrameStack& stack, std::size_t index) {
        const Frames& frames = *stack.get();
        return from_geometry(interruptibly([&] { return frames.geometry(index); }), frames.info(index).plane);
    });
    type.def("info",
             [](FrameStack& stack, std::size_t index) { return from_frame_info(stack.get()->info(index)); });
    type.def("attribute", [](FrameStack& stack, std::size_t index, dicom::Tag tag) {
        const Frames& frames = *stack.get();
        return or_none(interruptibly([&] { return frames.attribute(index, tag); }), from_attribute);
    });
    type.def("modality_values", get_modality_values);
    type.def("volume", open_volume);
}

using StackList = std::vector<std::shared_ptr<const Frames>>;

/// The stacks one after another. The result keeps them alive.
Sequence join_sequences(const StackList& stacks) {
    struct Part {
        std::shared_ptr<const Frames> owner;
        Sequence sequence;
    };
    const auto parts = std::make_shared<std::vector<Part>>();

    Sequence joined;
    for (const std::shared_ptr<const Frames>& frames : stacks) {
        const Sequence& part = parts->emplace_back(Part{frames, frames->sequence()}).sequence;
        joined.frames.insert(joined.frames.end(), part.frames.begin(), part.frames.end());
    }

    const auto forward = [&](auto member) {
        return [parts, member](DataCache& cache, std::size_t index) {
            auto part = parts->begin();
            for (; index >= part->sequence.frames.size(); ++part) {
                index -= part->sequence.frames.size();
            }
            return (part->sequence.*member)(cache, index);
        };
    };
    if (parts->at(0).sequence.fetch) {
        joined.fetch = forward(&Sequence::fetch);
    } else {
        joined.load = forward(&Sequence::load);
    }
    return joined;
}

/// Destroying a Cursor waits for its loads, so this lets go of the GIL to do it.
class BoundCursor {
public:
    BoundCursor(Cache& cache, const py::list& stacks, SharedNotifier& notifier, bool loops, bool fills_disk,
                std::size_t max_frames_ahead, std::size_t max_frames_behind) {
        StackList frames;
        for (const py::handle stack : stacks) {
            frames.push_back(stack.cast<FrameStack&>().get());
        }
        CursorOptions options{
            .on_ready = [target = notifier.get()](std::size_t index) { target->post(index); },
            .loops = loops,
            .fills_disk = fills_disk,
            .max_frames_ahead = max_frames_ahead,
            .max_frames_behind = max_frames_behind};
        cursor_.get() = std::make_unique<Cursor>(cache.get(), join_sequences(frames), std::move(options));
    }

    ~BoundCursor() { close(); }

    BoundCursor(const BoundCursor&) = delete;
    BoundCursor& operator=(const BoundCursor&) = delete;

    /// The GIL guards it, and none of its calls waits.
    [[nodiscard]] Cursor& get() {
        if (!cursor_.get()) {
            throw Error{ErrorCode::closed, "the cursor is closed"};
        }
        return *cursor_.get();
    }

    void close() {
        if (!cursor_.inherited()) {
            std::unique_ptr<Cursor> closing = std::move(cursor_.get());
            without_gil([&] { closing.reset(); });
        }
    }

private:
    ProcessBound<std::unique_ptr<Cursor>> cursor_;
};

void bind_cursor(py::module_& module) {
    py::class_<BoundCursor> type{module, "Cursor"};
    type.def(py::init<Cache&, const py::list&, SharedNotifier&, bool, bool, std::size_t, std::size_t>(),
             py::keep_alive<1, 2>{});
    type.def("seek", [](BoundCursor& cursor, std::size_t index) { cursor.get().seek(index); });
    type.def("position", [](BoundCursor& cursor) { return cursor.get().position(); });
    type.def("try_get", [](BoundCursor& cursor, std::size_t index) {
        return to_frame(cursor.get().try_get(index), true);
    });
    type.def("failure", [](BoundCursor& cursor, std::size_t index) {
        return or_none(cursor.get().failure(index), [](const Error& error) {
            return to_exception(to_string(error.code()), error.what());
        });
    });
    type.def("progress", [](BoundCursor& cursor) {
        const CursorProgress progress = cursor.get().progress();
        return py::make_tuple(progress.stored, progress.failed, progress.total);
    });
    type.def("close", &BoundCursor::close);
}

}  // namespace

void bind_dicom(py::module_& module) {
    bind_frame_stack(module);
    bind_cursor(module);
    bind_dicomweb(module);
    module.def("open_dicom_files", open_dicom_files);
}

}  // namespace datacache::python
