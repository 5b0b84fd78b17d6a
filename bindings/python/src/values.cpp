#include "bindings/python/src/values.hpp"

#include <algorithm>
#include <array>
#include <complex>
#include <utility>

#include "bindings/python/src/interpreter.hpp"
#include "bindings/python/src/lifetime.hpp"
#include "bindings/python/src/pin.hpp"
#include "memcache/internal/lending.hpp"

namespace datacache::python {
namespace {

// NumPy is used through Python and the buffer protocol alone, so one build works with its every version.
struct NumpyType {
    DType dtype;
    char kind;
    const char* name;
    PyObject* object = nullptr;
};

// Where `long double` is `double`, the first match serves both.
std::array<NumpyType, 16> numpy_types{{{DType::boolean, 'b', "bool"},
                                       {DType::int8, 'i', "int8"},
                                       {DType::int16, 'i', "int16"},
                                       {DType::int32, 'i', "int32"},
                                       {DType::int64, 'i', "int64"},
                                       {DType::uint8, 'u', "uint8"},
                                       {DType::uint16, 'u', "uint16"},
                                       {DType::uint32, 'u', "uint32"},
                                       {DType::uint64, 'u', "uint64"},
                                       {DType::float16, 'f', "float16"},
                                       {DType::float32, 'f', "float32"},
                                       {DType::float64, 'f', "float64"},
                                       {dtype_of<long double>(), 'f', "longdouble"},
                                       {DType::complex64, 'c', "complex64"},
                                       {DType::complex128, 'c', "complex128"},
                                       {dtype_of<std::complex<long double>>(), 'c', "clongdouble"}}};

PyObject* ndarray_type = nullptr;
PyObject* make_error = nullptr;

std::optional<DType> find_dtype(char kind, std::size_t width) noexcept {
    const auto* const found = std::ranges::find_if(numpy_types, [&](const NumpyType& type) {
        return type.kind == kind && dtype_bytes(type.dtype) == width;
    });
    return found != numpy_types.end() ? std::optional{found->dtype} : std::nullopt;
}

DType dtype_for(ElementType element) noexcept {
    const char kind = element >= ElementType::float32 ? 'f' : element >= ElementType::uint8 ? 'u' : 'i';
    return *find_dtype(kind, element_bytes(element));
}

py::object to_memoryview(AnyRef ref, std::span<const std::byte> bytes) {
    return take(PyMemoryView_FromObject(take(make_pin(std::move(ref), bytes)).ptr()));
}

py::object to_ndarray(AnyRef ref, std::span<const std::byte> bytes, DType dtype,
                      std::span<const std::size_t> shape) {
    const py::object pin = take(make_pin(std::move(ref), bytes));
    return take(call_python(ndarray_type, py::make_tuple(to_tuple(shape), to_numpy_dtype(dtype), pin).ptr()));
}

py::object decode(std::string_view utf8, const char* on_error) {
    return take(PyUnicode_DecodeUTF8(utf8.data(), static_cast<Py_ssize_t>(utf8.size()), on_error));
}

/// Points into `text`, or else into `encoded`.
std::string_view borrow_bytes(py::handle text, const char* role, py::object& encoded) {
    if (PyUnicode_Check(text.ptr())) {
        Py_ssize_t size = 0;
        if (const char* const utf8 = PyUnicode_AsUTF8AndSize(text.ptr(), &size)) {
            return {utf8, static_cast<std::size_t>(size)};
        }
        PyErr_Clear();
        encoded = take(PyUnicode_AsEncodedString(text.ptr(), "utf-8", "surrogateescape"));
        text = encoded;
    }

    if (!PyBytes_Check(text.ptr())) {
        throw py::type_error{std::string{role} + " must be a str or bytes, not " +
                             Py_TYPE(text.ptr())->tp_name};
    }
    return {PyBytes_AS_STRING(text.ptr()), static_cast<std::size_t>(PyBytes_GET_SIZE(text.ptr()))};
}

AnyOwned run_loader(DataCache& cache, py::handle loader) {
    const GilHeld held;
    const unsigned depth = fork_depth();
    try {
        const py::object value = take(call_python(loader.ptr()));
        if (fork_depth() != depth) {
            throw UsedAfterFork{};
        }
        if (value.is_none()) {
            return {};
        }

        const Payload payload{value};
        return without_gil([&] { return payload.copy_to(cache); });
    } catch (py::error_already_set& error) {
        error.restore();
        throw CarriedException{CarriedException::Source::loader};
    }
}

}  // namespace

void import_dependencies() {
    const py::module_ numpy = py::module_::import("numpy");
    for (NumpyType& type : numpy_types) {
        type.object = numpy.attr("dtype")(type.name).release().ptr();
    }
    ndarray_type = py::getattr(numpy, "ndarray").release().ptr();
    make_error = py::getattr(py::module_::import("datacache._errors"), "make_error").release().ptr();
}

py::object take(PyObject* result) {
    if (result == nullptr) {
        throw py::error_already_set{};
    }
    return py::reinterpret_steal<py::object>(result);
}

std::string to_bytes(py::handle text, const char* role) {
    py::object encoded;
    return std::string{borrow_bytes(text, role, encoded)};
}

std::size_t to_choice(py::handle name, const char* role, std::initializer_list<std::string_view> names) {
    py::object encoded;
    const std::string_view given = borrow_bytes(name, role, encoded);
    if (const auto* const found = std::ranges::find(names, given); found != names.end()) {
        return static_cast<std::size_t>(found - names.begin());
    }

    std::string message = std::string{role} + " must be one of ";
    for (const std::string_view each : names) {
        message.append("'").append(each).append("', ");
    }
    throw Error{ErrorCode::invalid_argument, message.append("not '").append(given).append("'")};
}

Persistence to_persistence(py::handle name) {
    return static_cast<Persistence>(to_choice(name, "persistence", {"temporary", "permanent", "eternal"}));
}

Priority to_priority(py::handle name) {
    return static_cast<Priority>(to_choice(name, "priority", {"low", "normal", "high"}));
}

CacheId to_id(py::handle group, py::handle item, py::handle persistence) {
    py::object encoded_group;
    py::object encoded_item;
    return {borrow_bytes(group, "group", encoded_group), borrow_bytes(item, "item", encoded_item),
            to_persistence(persistence)};
}

std::vector<CacheId> to_ids(py::handle group, const py::list& items, py::handle persistence) {
    std::vector<CacheId> ids;
    ids.reserve(items.size());
    for (const py::handle item : items) {
        ids.push_back(to_id(group, item, persistence));
    }
    return ids;
}

DType to_dtype(py::handle kind, std::size_t width) {
    if (const std::optional<DType> dtype = find_dtype(to_bytes(kind, "kind")[0], width)) {
        return *dtype;
    }
    throw py::type_error{"the cache has no type for this array's elements"};
}

std::vector<std::string> to_strings(py::handle list, const char* role) {
    std::vector<std::string> strings;
    for (const py::handle text : list) {
        strings.push_back(to_bytes(text, role));
    }
    return strings;
}

ItemOptions to_item_options(const py::tuple& options) {
    ItemOptions result;
    result.priority = to_priority(options[0]);
    result.metadata = to_bytes(options[2], "metadata");
    if (!options[1].is_none()) {
        result.expiry = std::chrono::milliseconds{options[1].cast<std::int64_t>()};
    }
    return result;
}

Buffer::Buffer(py::handle object, int flags) {
    if (PyObject_GetBuffer(object.ptr(), &buffer_, flags) != 0) {
        throw py::error_already_set{};
    }
}

StridedArray Buffer::array() const noexcept {
    const auto dimensions = static_cast<std::size_t>(buffer_.ndim);
    return {.data = static_cast<const std::byte*>(buffer_.buf),
            .shape = {buffer_.shape, dimensions},
            .strides = {buffer_.strides, dimensions},
            .element_bytes = static_cast<std::size_t>(buffer_.itemsize),
            .size_bytes = static_cast<std::size_t>(buffer_.len)};
}

Payload::Payload(const py::tuple& value) : big_endian_{value[2].cast<bool>()} {
    // The format is not asked for: NumPy has none for dates, or for a big-endian long double.
    for (const py::handle part : py::list{value[0]}) {
        parts_.push_back(buffers_.emplace_back(part, PyBUF_STRIDES).array());
    }
    if (py::len(value[1]) != 0) {
        dtype_ = to_dtype(value[1], parts_.at(0).element_bytes);
    }
}

AnyOwned Payload::copy_to(DataCache& cache) const {
    return dtype_ ? copy_to_nd_array(cache, parts_.front(), *dtype_, big_endian_)
                  : copy_to_bytes(cache, parts_);
}

AnyRef load_through(DataCache& cache, py::handle loader, const py::tuple& options,
                    const std::function<AnyRef(const std::function<AnyLoaded()>&)>& get_or_load) {
    const ItemOptions item_options = to_item_options(options);
    return interruptibly(
        [&] { return get_or_load([&] { return AnyLoaded{run_loader(cache, loader), item_options}; }); });
}

py::object to_view(AnyRef ref, bool for_user) {
    if (!ref) {
        return py::none{};
    }
    if (for_user) {
        detail::lend(ref);
    }

    if (const std::optional<ElementType> element = ref.element_type()) {
        const std::span<const std::byte> bytes = ref.bytes();
        if (element == ElementType::byte) {
            return to_memoryview(std::move(ref), bytes);
        }
        const std::array shape{bytes.size() / element_bytes(*element)};
        return to_ndarray(std::move(ref), bytes, dtype_for(*element), shape);
    }

    if (ref.is<NdArray>()) {
        const Ref<NdArray> array = ref.as<NdArray>();
        return to_ndarray(std::move(ref), array->bytes(), array->dtype(), array->shape());
    }

    const Ref<std::string> text = ref.as<std::string>();
    return to_memoryview(std::move(ref), std::as_bytes(std::span{*text}));
}

py::object to_view(AnyRef ref, std::span<const std::size_t> shape, bool for_user) {
    if (for_user) {
        detail::lend(ref);
    }
    const std::span<const std::byte> bytes = ref.bytes();
    const DType dtype = dtype_for(ref.element_type().value());
    return to_ndarray(std::move(ref), bytes, dtype, shape);
}

py::object to_numpy_dtype(DType dtype) {
    const auto* const type = std::ranges::find(numpy_types, dtype, &NumpyType::dtype);
    if (type == numpy_types.end()) {
        throw Error{ErrorCode::unsupported,
                    "NumPy has no " + std::string{to_string(dtype)} + " on this machine"};
    }
    return py::reinterpret_borrow<py::object>(type->object);
}

py::object to_numpy_dtype(ElementType element) {
    return to_numpy_dtype(dtype_for(element));
}

py::object to_text(std::string_view bytes) {
    return decode(bytes, "surrogateescape");
}

py::list to_texts(const std::vector<std::string>& strings) {
    py::list texts;
    for (const std::string& bytes : strings) {
        texts.append(to_text(bytes));
    }
    return texts;
}

py::list to_item_names(const std::vector<CacheId>& ids) {
    py::list names;
    for (const CacheId& id : ids) {
        names.append(py::make_tuple(to_text(id.item()), to_string(id.persistence())));
    }
    return names;
}

py::object to_exception(std::string_view code, std::string_view message) {
    return take(call_python(make_error, py::make_tuple(code, decode(message, "backslashreplace")).ptr()));
}

}  // namespace datacache::python
