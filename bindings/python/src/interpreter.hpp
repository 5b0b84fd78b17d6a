#pragma once

#include <Python.h>

#include <cstdint>
#include <exception>
#include <functional>
#include <memory>
#include <optional>
#include <thread>
#include <utility>

#include "memcache/internal/interruption.hpp"

// Living with the interpreter's lock, and with its signals.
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

/// Carries the exception of a loader or a signal handler through the cache to each waiter. Unlike pybind11's
/// error_already_set, it can be raised many times, and dropped anywhere without taking the GIL.
class CarriedException : public std::exception {
public:
    enum class Source : std::uint8_t { loader, signal_handler };

    /// Takes the exception that is set.
    explicit CarriedException(Source source);

    [[nodiscard]] const char* what() const noexcept override {
        return "a Python loader failed or was stopped";
    }

    /// Sets the exception again, unless it was meant to stop another thread, as a KeyboardInterrupt is.
    void restore() const;

    /// Lets Python have back the exceptions that are no longer carried, then throws the one that is set, if
    /// any is.
    static void throw_restored();

private:
    std::shared_ptr<PyObject> exception_;
    std::optional<std::thread::id> only_for_;
};

/// Call on import, and in a forked child. Only this thread runs signal handlers.
void set_main_thread(unsigned long identity) noexcept;

/// While this lives, the main thread runs Python's signal handlers during the cache's waits.
class SignalChecks {
public:
    SignalChecks() noexcept;

private:
    std::optional<detail::Interruptible> interruptible_;
};

/// Runs what may wait, without the GIL. Ctrl-C ends the wait. If this thread was waiting for a load that
/// another was interrupted in, `body` is run again.
template <class Body>
auto interruptibly(const Body& body) {
    while (true) {
        try {
            const GilReleased released;
            const SignalChecks checks;
            return body();
        } catch (const CarriedException& carried) {
            carried.restore();
        }
        CarriedException::throw_restored();
    }
}

/// For work that cannot be given up half done, such as a flush. Ctrl-C ends the wait for it, and it goes on
/// in the background, so it must own all that it uses.
void await_interruptibly(std::function<void()> work);

}  // namespace datacache::python
