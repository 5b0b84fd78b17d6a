#include "platform/internal/process.hpp"

#include <pthread.h>
#include <sched.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <system_error>
#include <utility>

#include <datacache/error.hpp>

#include "platform/src/kernel_files.hpp"

namespace datacache::platform {
namespace {

constexpr std::size_t max_thread_name_bytes = 15;

constinit thread_local bool yields_to_wakers = false;

bool set_policy(int policy) noexcept {
    const sched_param no_priority{};
    return ::sched_setscheduler(0, policy, &no_priority) == 0;
}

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

unsigned cores_in_affinity_mask() noexcept {
    // One cpu_set_t holds 1,024 cores, and the kernel refuses a mask that is shorter than its own.
    std::array<cpu_set_t, 8> mask{};
    if (::sched_getaffinity(0, sizeof mask, mask.data()) != 0) {
        return std::thread::hardware_concurrency();
    }
    return static_cast<unsigned>(CPU_COUNT_S(sizeof mask, mask.data()));
}

}  // namespace

constinit std::atomic<std::uint32_t> fork_count{0};

void watch_forks() {
    [[maybe_unused]] static const bool installed = [] {
        if (::pthread_atfork(nullptr, nullptr, [] { ++fork_count; }) != 0) {
            throw Error{ErrorCode::out_of_memory, "cannot install a fork handler"};
        }
        return true;
    }();
}

unsigned usable_cores() noexcept {
    std::uint64_t cores = cores_in_affinity_mask();
    try {
        cores = std::min(cores, cpu_quota_cores("").value_or(cores));
    } catch (const std::bad_alloc&) {
        // The affinity mask alone is still an upper bound.
    }
    return std::max(static_cast<unsigned>(cores), 1U);
}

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

void yield_to_wakers() noexcept {
    yields_to_wakers = ::sched_getscheduler(0) == SCHED_OTHER && set_policy(SCHED_BATCH);
}

std::thread start_thread(const char* name, std::function<void()> body) {
    const AsynchronousSignalsBlocked blocked;
    try {
        return std::thread{[label = std::string{name}.substr(0, max_thread_name_bytes), run = std::move(body),
                            inherits_batch = yields_to_wakers] {
            if (inherits_batch) {
                set_policy(SCHED_OTHER);
            }
            ::pthread_setname_np(::pthread_self(), label.c_str());
            run();
        }};
    } catch (const std::system_error& error) {
        throw Error{ErrorCode::out_of_memory,
                    std::string{"cannot start the thread "} + name + ": " + error.code().message()};
    }
}

}  // namespace datacache::platform
