#include "bindings/python/src/lifetime.hpp"

#include <pthread.h>

#include <cstdio>
#include <new>
#include <vector>

namespace datacache::python {
namespace {

unsigned forks = 0;  // Changed only in a new child, which has one thread.

/// The GIL guards it.
std::vector<const Closer*>& pending_closers() {
    static auto* const closers = new std::vector<const Closer*>;
    return *closers;
}

/// Runs once the interpreter has gone, so that every `atexit` function and `__del__` could use its cache.
void close_what_is_left() {
    for (auto& closers = pending_closers(); !closers.empty(); closers.pop_back()) {
        closers.back()->run();
    }
}

}  // namespace

void watch_fork_and_exit() {
    const auto in_child = [] {
        ++forks;
        set_main_thread(PyThread_get_thread_ident());
    };
    if (::pthread_atfork(nullptr, nullptr, in_child) != 0) {
        throw std::bad_alloc{};
    }
    if (Py_AtExit(close_what_is_left) != 0) {
        throw std::runtime_error{"the interpreter has no room for another function to call at exit"};
    }
}

unsigned fork_depth() noexcept {
    return forks;
}

Closer::Closer(std::function<void()> close) : close_{std::move(close)} {
    pending_closers().push_back(this);
}

Closer::~Closer() {
    // It stays listed meanwhile: if this is a daemon thread, the exit must wait for the last writes.
    without_gil([this] { run(); });
    std::erase(pending_closers(), this);
}

void Closer::run() const noexcept {
    try {
        close_();
    } catch (const std::exception& error) {
        std::fprintf(stderr, "datacache: closing a cache that was left open failed: %s\n", error.what());
    }
}

}  // namespace datacache::python
