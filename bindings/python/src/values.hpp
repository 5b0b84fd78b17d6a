#pragma once

#include <pybind11/pybind11.h>

#include <chrono>
#include <functional>
#include <initializer_list>
#include <optional>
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

/// Keeps a value's memory in place, so that it can be read without the GIL.
class Payload {
public:
    /// From (buffer, the kind of its dtype or "" for plain bytes, whether it is big-endian).
    explicit Payload(const py::tuple& value);
    ~Payload() { PyBuffer_Release(&buffer_); }

    Payload(const Payload&) = delete;
    Payload& operator=(const Payload&) = delete;

    [[nodiscard]] const StridedArray& array() const noexcept { return array_; }

private:
    Py_buffer buffer_{};
    StridedArray array_;
};

/// Calls `get_or_load` without the GIL, with a loader that calls Python's for a payload or None.
[[nodiscard]] AnyRef load_through(
    DataCache& cache, py::handle loader, const py::tuple& options,
    const std::function<AnyRef(const std::function<AnyLoaded()>&)>& get_or_load);

// To Python

/// A read-only ndarray or memoryview that holds the pin; None for an empty Ref.
[[nodiscard]] py::object to_view(AnyRef ref);

/// Bytes that are not UTF-8 become lone surrogates, which `to_bytes` turns back.
[[nodiscard]] py::object to_text(std::string_view bytes);
[[nodiscard]] py::list to_texts(const std::vector<std::string>& strings);

/// A list of (item, persistence).
[[nodiscard]] py::list to_item_names(const std::vector<CacheId>& ids);

/// A datacache.Error.
[[nodiscard]] py::object to_exception(std::string_view code, std::string_view message);

}  // namespace datacache::python
