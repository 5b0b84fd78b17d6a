#pragma once

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include <array>
#include <cerrno>
#include <cstddef>
#include <initializer_list>
#include <span>
#include <system_error>
#include <vector>

namespace datacache::testing {

inline void install_filter(std::span<sock_filter> steps) {
    const sock_fprog program{static_cast<unsigned short>(steps.size()), steps.data()};
    if (::prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 ||
        ::prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) != 0) {
        throw std::system_error{errno, std::generic_category(), "cannot install a seccomp filter"};
    }
}

/// From now on the system call fails with this errno value, in this thread and those that it starts, as it
/// would in a container. There is no way back, so this is for a ChildProcess.
inline void refuse_system_call(unsigned number, int error_number) {
    std::array<sock_filter, 4> steps{{
        {BPF_LD | BPF_W | BPF_ABS, 0, 0, offsetof(seccomp_data, nr)},
        {BPF_JMP | BPF_JEQ | BPF_K, 0, 1, number},
        {BPF_RET | BPF_K, 0, 0, SECCOMP_RET_ERRNO | static_cast<unsigned>(error_number)},
        {BPF_RET | BPF_K, 0, 0, SECCOMP_RET_ALLOW},
    }};
    install_filter(steps);
}

/// From now on any other system call of this thread kills the process. This too is for a ChildProcess.
inline void allow_only_system_calls(std::initializer_list<unsigned> numbers) {
    std::vector<sock_filter> steps{{BPF_LD | BPF_W | BPF_ABS, 0, 0, offsetof(seccomp_data, nr)}};
    for (const unsigned number : numbers) {
        steps.push_back({BPF_JMP | BPF_JEQ | BPF_K, 0, 1, number});
        steps.push_back({BPF_RET | BPF_K, 0, 0, SECCOMP_RET_ALLOW});
    }
    steps.push_back({BPF_RET | BPF_K, 0, 0, SECCOMP_RET_KILL_PROCESS});
    install_filter(steps);
}

}  // namespace datacache::testing
