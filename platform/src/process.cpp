#include "platform/internal/process.hpp"

#include <pthread.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <system_error>
#include <utility>

#include <datacache/error.hpp>

namespace datacache::platform {
namespace {

constexpr std::size_t max_thread_name_bytes = 15;

/// A new thread inherits its creator's mask, so blocking here leaves no moment at which it takes a signal.
class AsynchronousSignalsBlocked {
public:
    AsynchronousSignalsBlocked() noexcept {
        sigset_t blocked;
        sigfillset(&blocked);
        for (const int fault : {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGSYS, SIGABRT}) {
            sigdelset(&blocked, fault);
        }
        ::pthread_sigmask(SIG_BLOCK, &blocked, &previous_);
    }

    ~AsynchronousSignalsBlocked() { ::pthread_sigmask(SIG_SETMASK, &previous_, nullptr); }

    AsynchronousSignalsBlocked(const AsynchronousSignalsBlocked&) = delete;
    AsynchronousSignalsBlocked& operator=(const AsynchronousSignalsBlocked&) = delete;

private:
    sigset_t previous_{};
};

}  // namespace

std::string host_name() {
    std::array<char, 256> name{};
    if (::gethostname(name.data(), name.size() - 1) != 0 || name.front() == '\0') {
        return "localhost";
    }
    return name.data();
}

std::int64_t process_id() noexcept {
    return ::getpid();
}

std::thread start_thread(const char* name, std::function<void()> body) {
    const AsynchronousSignalsBlocked blocked;
    try {
        return std::thread{
            [label = std::string{name}.substr(0, max_thread_name_bytes), run = std::move(body)] {
                ::pthread_setname_np(::pthread_self(), label.c_str());
                run();
            }};
    } catch (const std::system_error& error) {
        throw Error{ErrorCode::out_of_memory,
                    std::string{"cannot start the thread "} + name + ": " + error.code().message()};
    }
}

}  // namespace datacache::platform
