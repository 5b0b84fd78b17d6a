#include "bindings/python/src/interpreter.hpp"

#include <pybind11/pybind11.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <future>
#include <iterator>
#include <vector>

#include "platform/internal/process.hpp"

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

std::atomic<unsigned long> main_thread{0};

bool is_main_thread() noexcept {
    return PyThread_get_thread_ident() == main_thread;
}

void run_signal_handlers() {
    const GilHeld held;
    if (PyErr_CheckSignals() != 0) {
        throw CarriedException{CarriedException::Source::signal_handler};
    }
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

CarriedException::CarriedException(Source source) {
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

    if (source == Source::signal_handler || PyErr_GivenExceptionMatches(value, PyExc_Exception) == 0) {
        only_for_ = std::this_thread::get_id();
    }
    exception_ = {value, Py_DecRef};
    carried_exceptions().push_back(exception_);
}

void CarriedException::restore() const {
    if (!only_for_ || *only_for_ == std::this_thread::get_id()) {
        PyErr_SetObject(PyExceptionInstance_Class(exception_.get()), exception_.get());
    }
}

void CarriedException::throw_restored() {
    std::optional<pybind11::error_already_set> restored;
    if (PyErr_Occurred() != nullptr) {
        restored.emplace();
    }

    auto& carried = carried_exceptions();
    const auto done = std::partition(carried.begin(), carried.end(),
                                     [](const auto& exception) { return exception.use_count() > 1; });

    // Dropping one may run Python code that comes back here, so the list is put right first.
    const std::vector dropped(std::make_move_iterator(done), std::make_move_iterator(carried.end()));
    carried.erase(done, carried.end());

    if (restored) {
        throw pybind11::error_already_set{*restored};
    }
}

void set_main_thread(unsigned long identity) noexcept {
    main_thread = identity;
}

SignalChecks::SignalChecks() noexcept {
    if (is_main_thread()) {
        interruptible_.emplace(run_signal_handlers);
    }
}

void await_interruptibly(std::function<void()> work) {
    // Inside a loader or a signal handler, the work might wait for this thread. The cache can tell so only if
    // this thread does the work.
    if (!is_main_thread() || detail::Interruptible::is_active()) {
        return without_gil(work);
    }

    const auto task = std::make_shared<std::packaged_task<void()>>(std::move(work));
    std::future<void> outcome = task->get_future();
    std::thread worker = platform::start_thread("datacache-call", [task] { (*task)(); });
    try {
        interruptibly([&] {
            while (outcome.wait_for(detail::Interruptible::interval) != std::future_status::ready) {
                detail::Interruptible::check();
            }
            worker.join();
        });
    } catch (...) {
        worker.detach();
        throw;
    }
    outcome.get();
}

}  // namespace datacache::python
