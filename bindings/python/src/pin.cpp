#include "bindings/python/src/pin.hpp"

#include <array>
#include <memory>
#include <string_view>
#include <utility>

#include "bindings/python/src/lifetime.hpp"

namespace datacache::python {
namespace {

/// A forked child may read the bytes and the metadata: it has its own copy of the memory.
struct Pin {
    PyObject base;
    std::span<const std::byte> bytes;
    std::string_view metadata;
    ProcessBound<AnyRef> ref;
};

PyTypeObject* pin_type = nullptr;

Pin& as_pin(PyObject* object) noexcept {
    return *reinterpret_cast<Pin*>(object);
}

void destroy_pin(PyObject* self) {
    std::destroy_at(&as_pin(self).ref);
    PyObject_Free(self);
    Py_DECREF(pin_type);
}

int lend_buffer(PyObject* self, Py_buffer* view, int flags) {
    const std::span<const std::byte> bytes = as_pin(self).bytes;
    constexpr int read_only = 1;
    return PyBuffer_FillInfo(view, self, const_cast<std::byte*>(bytes.data()), std::ssize(bytes), read_only,
                             flags);
}

PyObject* metadata_of(PyObject* self, void* /*closure*/) {
    const std::string_view metadata = as_pin(self).metadata;
    return PyBytes_FromStringAndSize(metadata.data(), static_cast<Py_ssize_t>(metadata.size()));
}

}  // namespace

PyObject* make_pin_type() {
    static std::array<PyGetSetDef, 2> attributes{{{"metadata", metadata_of, nullptr, nullptr, nullptr}, {}}};
    static std::array<PyType_Slot, 4> slots{{{Py_tp_dealloc, reinterpret_cast<void*>(destroy_pin)},
                                             {Py_bf_getbuffer, reinterpret_cast<void*>(lend_buffer)},
                                             {Py_tp_getset, attributes.data()},
                                             {}}};
    static PyType_Spec spec{"datacache._native.Pin", sizeof(Pin), 0, Py_TPFLAGS_DEFAULT, slots.data()};

    PyObject* const type = PyType_FromSpec(&spec);
    if (type != nullptr) {
        Py_INCREF(type);
        pin_type = reinterpret_cast<PyTypeObject*>(type);
        pin_type->tp_new = nullptr;  // Python code cannot make one.
    }
    return type;
}

PyObject* make_pin(AnyRef ref, std::span<const std::byte> bytes) {
    // Given a null buffer, NumPy would make a writable array of its own.
    alignas(64) static constexpr std::byte nowhere{};

    PyObject* const self = PyType_GenericAlloc(pin_type, 0);
    if (self != nullptr) {
        Pin& pin = as_pin(self);
        std::construct_at(&pin.bytes, bytes.empty() ? &nowhere : bytes.data(), bytes.size());
        std::construct_at(&pin.metadata, ref.metadata());
        std::construct_at(&pin.ref, std::move(ref));
    }
    return self;
}

}  // namespace datacache::python
