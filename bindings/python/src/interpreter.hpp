#pragma once

#include <Python.h>

#include <exception>
#include <memory>
#include <utility>

// Living with the interpreter's lock.
//
// No Python code ever runs on a thread of the cache, and the cache calls a loader under none of its locks.
// So nothing that the cache waits for can be waiting for the GIL, and a quick call may keep it.
//
// While the interpreter shuts down, it ends each daemon thread that asks for the GIL, by an unwinding that
// would abort the process in our frames. Everything here leaves such a thread asleep instead.

namespace datacache::python {

/// Lets other Python threads run. pybind11's own guard aborts during shutdown.
class GilReleased {
public:
    GilReleased() noexcept : state_{PyEval_SaveThread()} {}
    ~GilReleased();

    GilReleased(const GilReleased&) = delete;
    GilReleased& operator=(const GilReleased&) = delete;

private:
    PyThreadState* state_;
};

/// Takes the GIL back, on a Python thread that has released it.
class GilHeld {
public:
    GilHeld();
    ~GilHeld() { PyGILState_Release(state_); }

    GilHeld(const GilHeld&) = delete;
    GilHeld& operator=(const GilHeld&) = delete;

private:
    PyGILState_STATE state_;
};

template <class Body>
auto without_gil(Body&& body) {
    const GilReleased released;
    return std::forward<Body>(body)();
}

/// As PyObject_CallObject.
[[nodiscard]] PyObject* call_python(PyObject* callable, PyObject* arguments = nullptr);

/// Carries a loader's exception through the cache to each waiter. Unlike pybind11's error_already_set, it
/// can be raised many times, and dropped anywhere without taking the GIL.
class LoaderFailure : public std::exception {
public:
    /// Takes the exception that is set.
    LoaderFailure();

    [[nodiscard]] const char* what() const noexcept override { return "a Python loader failed"; }

    /// Sets the exception again.
    void restore() const;

    /// Lets Python have back the exceptions that no LoaderFailure carries any more. Needs the GIL.
    static void collect();

private:
    std::shared_ptr<PyObject> exception_;
};

}  // namespace datacache::python
