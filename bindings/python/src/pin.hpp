#pragma once

#include <Python.h>

#include <cstddef>
#include <span>

#include <datacache/handles.hpp>

// The Python type `Pin`: a read-only buffer over an item, which every view has as its base. It has no way
// to be released early, since NumPy keeps using a buffer after it has given it back.
//
// One is made for each hit, so it is a plain extension type. Each function returns a new reference, or null
// with an exception set.

namespace datacache::python {

/// Call once, on import.
[[nodiscard]] PyObject* make_pin_type();

/// `bytes` belong to the item that `ref` pins.
[[nodiscard]] PyObject* make_pin(AnyRef ref, std::span<const std::byte> bytes);

}  // namespace datacache::python
