#pragma once

#include <sys/types.h>

#include <functional>

namespace datacache::testing {

/// Runs a function in a forked copy of this process, which must have no other thread at that moment.
/// Catch's assertions do not reach the parent: the function's result is the exit status, and an exception is
/// printed and gives 99. Dropping this kills the child.
class ChildProcess {
public:
    explicit ChildProcess(const std::function<int()>& body);
    ~ChildProcess() { kill(); }

    ChildProcess(const ChildProcess&) = delete;
    ChildProcess& operator=(const ChildProcess&) = delete;

    /// The exit status, or the negated number of the signal that ended the child.
    int wait() noexcept;

    /// Sends SIGKILL, and waits.
    int kill() noexcept;

    /// Sends SIGSTOP, and waits until the child has stopped or ended.
    void stop() const noexcept;
    void resume() const noexcept;

    [[nodiscard]] bool running() noexcept;

private:
    void reap(int options) noexcept;

    pid_t pid_;  // 0 once the child has been reaped.
    int outcome_ = 0;
};

}  // namespace datacache::testing
