#include "tests/support/child_process.hpp"

#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <iostream>
#include <system_error>

#include "platform/internal/descriptor.hpp"

namespace datacache::testing {

ChildProcess::ChildProcess(const std::function<int()>& body) : pid_{::fork()} {
    if (pid_ < 0) {
        throw std::system_error{errno, std::generic_category(), "cannot fork"};
    }
    if (pid_ > 0) {
        return;
    }

    // A test that times out leaves no child behind.
    ::prctl(PR_SET_PDEATHSIG, SIGKILL);
    try {
        ::_exit(body());
    } catch (const std::exception& error) {
        std::cerr << "the child threw: " << error.what() << '\n';
    } catch (...) {
        std::cerr << "the child threw\n";
    }
    ::_exit(99);
}

int ChildProcess::wait() noexcept {
    reap(0);
    return outcome_;
}

int ChildProcess::kill() noexcept {
    if (pid_ > 0) {
        ::kill(pid_, SIGKILL);
    }
    return wait();
}

void ChildProcess::stop() const noexcept {
    if (siginfo_t info{}; pid_ > 0 && ::kill(pid_, SIGSTOP) == 0) {
        platform::uninterrupted(
            [&] { return ::waitid(P_PID, static_cast<id_t>(pid_), &info, WSTOPPED | WEXITED | WNOWAIT); });
    }
}

void ChildProcess::resume() const noexcept {
    if (pid_ > 0) {
        ::kill(pid_, SIGCONT);
    }
}

bool ChildProcess::running() noexcept {
    reap(WNOHANG);
    return pid_ > 0;
}

void ChildProcess::reap(int options) noexcept {
    int status = 0;
    if (pid_ > 0 && platform::uninterrupted([&] { return ::waitpid(pid_, &status, options); }) > 0) {
        outcome_ = WIFEXITED(status) ? WEXITSTATUS(status) : -WTERMSIG(status);
        pid_ = 0;
    }
}

}  // namespace datacache::testing
