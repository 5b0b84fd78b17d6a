#include "bindings/python/src/interpreter.hpp"

#include <unistd.h>

#include <algorithm>
#include <iterator>
#include <vector>

namespace datacache::python {
namespace {

/// Python's C functions throw nothing, so any unwinding out of `call` is the interpreter ending this thread.
/// Inlined into a destructor, it would terminate the process without running the guard.
template <class Call>
[[gnu::noinline]] auto or_sleep_for_ever(Call call) {
    struct Guard {
        bool returned = false;
        ~Guard() {
            if (!returned) {
                for (;;) {
                    ::pause();
                }
            }
        }
    } guard;

    const auto result = call();
    guard.returned = true;
    return result;
}

/// Holds the last reference to each carried exception. The GIL guards it, and it outlives the interpreter.
std::vector<std::shared_ptr<PyObject>>& carried_exceptions() {
    static auto* const exceptions = new std::vector<std::shared_ptr<PyObject>>;
    return *exceptions;
}

}  // namespace

GilReleased::~GilReleased() {
    or_sleep_for_ever([this] {
        PyEval_RestoreThread(state_);
        return true;
    });
}

GilHeld::GilHeld() : state_{or_sleep_for_ever(PyGILState_Ensure)} {}

PyObject* call_python(PyObject* callable, PyObject* arguments) {
    return or_sleep_for_ever([&] { return PyObject_CallObject(callable, arguments); });
}

LoaderFailure::LoaderFailure() {
    PyObject* type = nullptr;
    PyObject* value = nullptr;
    PyObject* traceback = nullptr;
    PyErr_Fetch(&type, &value, &traceback);
    PyErr_NormalizeException(&type, &value, &traceback);
    if (traceback != nullptr) {
        PyException_SetTraceback(value, traceback);
    }
    Py_XDECREF(type);
    Py_XDECREF(traceback);

    exception_ = {value, Py_DecRef};
    carried_exceptions().push_back(exception_);
}

void LoaderFailure::restore() const {
    PyErr_SetObject(PyExceptionInstance_Class(exception_.get()), exception_.get());
}

void LoaderFailure::collect() {
    auto& carried = carried_exceptions();
    const auto done = std::partition(carried.begin(), carried.end(),
                                     [](const auto& exception) { return exception.use_count() > 1; });

    // Dropping one may run Python code that comes back here, so the list is put right first.
    const std::vector dropped(std::make_move_iterator(done), std::make_move_iterator(carried.end()));
    carried.erase(done, carried.end());
}

}  // namespace datacache::python
