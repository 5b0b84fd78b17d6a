#pragma once

#include <functional>
#include <memory>
#include <new>
#include <stdexcept>
#include <utility>

#include "bindings/python/src/interpreter.hpp"

// What becomes of the library's objects in a forked child, in garbage collection and at exit.

namespace datacache::python {

/// Call once, on import.
void watch_fork_and_exit();

/// Differs between a process and each of its ancestors.
[[nodiscard]] unsigned fork_depth() noexcept;

class UsedAfterFork : public std::runtime_error {
public:
    UsedAfterFork()
        : std::runtime_error{
              "a cache cannot be used after fork(), since its threads stay in the parent: open it with "
              "shared=True, or open another in this process"} {}
};

/// A T that a forked child can neither use nor destroy: it has the parent's files, and locks that nobody
/// is left to release.
template <class T>
class ProcessBound {
public:
    template <class... Args>
    explicit ProcessBound(Args&&... args) : value_(std::forward<Args>(args)...) {}

    ~ProcessBound() {
        if (!inherited()) {
            value_.~T();
        }
    }

    ProcessBound(const ProcessBound&) = delete;
    ProcessBound& operator=(const ProcessBound&) = delete;

    [[nodiscard]] bool inherited() const noexcept { return depth_ != fork_depth(); }

    [[nodiscard]] T& get() {
        if (inherited()) {
            throw UsedAfterFork{};
        }
        return value_;
    }

private:
    union {
        T value_;
    };
    unsigned depth_ = fork_depth();
};

/// Closes something when this is dropped, or else when the process exits, newest first. Nobody is there to
/// catch a failure, so it goes to standard error. Make and drop it with the GIL held.
class Closer {
public:
    explicit Closer(std::function<void()> close);
    ~Closer();

    Closer(const Closer&) = delete;
    Closer& operator=(const Closer&) = delete;

    void run() const noexcept;

private:
    std::function<void()> close_;
};

/// Owns a T that has threads and a `close`, such as a DataCache, a ReadThrough or a MasterLocal.
template <class T>
class Service {
public:
    template <class... Args>
    explicit Service(Args&&... args) : object_{interruptibly([&] { return std::make_shared<T>(args...); })} {}

    ~Service() {
        closer_.reset();
        if (object_.inherited()) {
            return;
        }

        if (Py_IsInitialized() != 0) {
            without_gil([this] { object_.get().reset(); });
        } else {
            // The interpreter is shutting down, and a daemon thread may still be inside a call.
            [[maybe_unused]] const auto* const left_to_the_system =
                new (std::nothrow) std::shared_ptr<T>{object_.get()};
        }
    }

    Service(const Service&) = delete;
    Service& operator=(const Service&) = delete;

    /// For calls that never wait.
    [[nodiscard]] T& get() { return *object_.get(); }

    /// For what must not outlive the T. It may be closed meanwhile.
    [[nodiscard]] std::shared_ptr<T> share() { return object_.get(); }

    /// Calls a member of T, or any function of one, as `interruptibly` does.
    template <class Function, class... Args>
    auto call(const Function& function, const Args&... args) {
        T& object = get();
        return interruptibly([&] { return std::invoke(function, object, args...); });
    }

    /// The same, as `await_interruptibly` does.
    template <class Function, class... Args>
    void await(Function function, const Args&... args) {
        await_interruptibly(
            [object = share(), function, args...] { std::invoke(function, *object, args...); });
    }

    /// Does nothing in a forked child, which may well leave its parent's `with` block on its way out.
    void close() {
        if (!object_.inherited()) {
            await(&T::close);
        }
    }

private:
    ProcessBound<std::shared_ptr<T>> object_;
    std::unique_ptr<Closer> closer_ = std::make_unique<Closer>([this] {
        if (!object_.inherited()) {
            get().close();
        }
    });
};

}  // namespace datacache::python
