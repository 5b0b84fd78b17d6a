#pragma once

#include <pybind11/pybind11.h>

#include <chrono>
#include <deque>
#include <functional>
#include <initializer_list>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

#include <datacache/datacache.hpp>

#include "bindings/python/src/strided_array.hpp"

// Translates between Python's values and the library's. The package's _arguments.py makes the tuples.
// Everything here needs the GIL.

namespace datacache::python {

namespace py = pybind11;

/// Call once, on import.
void import_dependencies();

/// Takes a new reference, or throws the exception that is set.
[[nodiscard]] py::object take(PyObject* result);

// From Python

/// Bytes as they are, or a str as UTF-8.
[[nodiscard]] std::string to_bytes(py::handle text, const char* role);

/// The position of a str among `names`. Raises an error that lists them.
[[nodiscard]] std::size_t to_choice(py::handle name, const char* role,
                                    std::initializer_list<std::string_view> names);

[[nodiscard]] Persistence to_persistence(py::handle name);
[[nodiscard]] Priority to_priority(py::handle name);
[[nodiscard]] CacheId to_id(py::handle group, py::handle item, py::handle persistence);
[[nodiscard]] std::vector<CacheId> to_ids(py::handle group, const py::list& items, py::handle persistence);

/// From a dtype's kind and item size. Raises TypeError if the cache has no such type.
[[nodiscard]] DType to_dtype(py::handle kind, std::size_t width);

[[nodiscard]] std::vector<std::string> to_strings(py::handle list, const char* role);

/// From (priority, expiry in milliseconds or None, metadata).
[[nodiscard]] ItemOptions to_item_options(const py::tuple& options);

/// Sets an option from the entry of that name, unless it is None. A duration is in milliseconds.
template <class T>
void read_option(const py::dict& given, const char* name, T& option) {
    const py::object value = given[name];
    if (value.is_none()) {
        return;
    }

    if constexpr (std::is_arithmetic_v<T>) {
        option = value.cast<T>();
    } else if constexpr (std::is_assignable_v<T&, std::chrono::milliseconds>) {
        option = std::chrono::milliseconds{value.cast<std::int64_t>()};
    } else {
        option = to_bytes(value, name);
    }
}

/// Keeps an object's memory in place, so that it can be used without the GIL.
class Buffer {
public:
    /// `flags` are those of PyObject_GetBuffer.
    Buffer(py::handle object, int flags);
    ~Buffer() { PyBuffer_Release(&buffer_); }

    Buffer(const Buffer&) = delete;
    Buffer& operator=(const Buffer&) = delete;

    /// Needs PyBUF_STRIDES.
    [[nodiscard]] StridedArray array() const noexcept;

    /// Needs PyBUF_SIMPLE, or PyBUF_WRITABLE if they are to be written.
    [[nodiscard]] std::span<std::byte> bytes() const noexcept {
        return {static_cast<std::byte*>(buffer_.buf), static_cast<std::size_t>(buffer_.len)};
    }

private:
    Py_buffer buffer_{};
};

/// A value on its way into the cache.
class Payload {
public:
    /// From (buffers, kind, whether it is big-endian). With the kind of a dtype there is one buffer, an
    /// array. With "", the buffers are joined as plain bytes.
    explicit Payload(const py::tuple& value);

    /// Needs no GIL.
    [[nodiscard]] AnyOwned copy_to(DataCache& cache) const;

private:
    std::deque<Buffer> buffers_;
    std::vector<StridedArray> parts_;
    std::optional<DType> dtype_;
    bool big_endian_;
};

/// Calls `get_or_load` interruptibly, with a loader that calls Python's for a payload or None.
[[nodiscard]] AnyRef load_through(
    DataCache& cache, py::handle loader, const py::tuple& options,
    const std::function<AnyRef(const std::function<AnyLoaded()>&)>& get_or_load);

// To Python

/// A read-only ndarray or memoryview that holds the pin; None for an empty Ref.
/// One that the package only copies from is not `for_user`, and so needs no guard against changes.
[[nodiscard]] py::object to_view(AnyRef ref, bool for_user = true);

/// The same for a plain array, with a shape.
[[nodiscard]] py::object to_view(AnyRef ref, std::span<const std::size_t> shape, bool for_user);

[[nodiscard]] py::object to_numpy_dtype(DType dtype);
[[nodiscard]] py::object to_numpy_dtype(ElementType element);

template <class Range>
[[nodiscard]] py::tuple to_tuple(const Range& values) {
    py::tuple tuple{std::size(values)};
    std::size_t index = 0;
    for (const auto& value : values) {
        tuple[index++] = value;
    }
    return tuple;
}

/// Bytes that are not UTF-8 become lone surrogates, which `to_bytes` turns back.
[[nodiscard]] py::object to_text(std::string_view bytes);
[[nodiscard]] py::list to_texts(const std::vector<std::string>& strings);

/// A list of (item, persistence).
[[nodiscard]] py::list to_item_names(const std::vector<CacheId>& ids);

/// A datacache.Error.
[[nodiscard]] py::object to_exception(std::string_view code, std::string_view message);

}  // namespace datacache::python
