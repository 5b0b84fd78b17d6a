#include "platform/internal/process.hpp"

#include <pthread.h>
#include <sched.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <filesystem>
#include <fstream>
#include <set>

#include <datacache/clock.hpp>
#include <datacache/io.hpp>

#include "platform/src/kernel_files.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/child_process.hpp"
#include "tests/support/temp_directory.hpp"
#include "tests/support/wait.hpp"

namespace datacache::platform {
namespace {

using testing::ChildProcess;

bool is_blocked_here(int signal_number) {
    sigset_t blocked;
    ::pthread_sigmask(SIG_BLOCK, nullptr, &blocked);
    return sigismember(&blocked, signal_number) == 1;
}

TEST_CASE("our threads are named, and take none of the host's signals") {
    const bool blocked_before = is_blocked_here(SIGTERM);
    std::array<char, 16> name{};
    bool blocks_termination = false;
    bool blocks_faults = true;
    start_thread("a-name-longer-than-linux-allows", [&] {
        ::pthread_getname_np(::pthread_self(), name.data(), name.size());
        blocks_termination = is_blocked_here(SIGTERM);
        blocks_faults = is_blocked_here(SIGSEGV);
    }).join();

    CHECK(std::string{name.data()} == "a-name-longer-t");
    CHECK(blocks_termination);
    CHECK_FALSE(blocks_faults);
    CHECK(is_blocked_here(SIGTERM) == blocked_before);
}

TEST_CASE("the process knows its host and its id") {
    CHECK_FALSE(host_name().empty());
    CHECK(process_id() == ::getpid());
}

TEST_CASE("a thread that yields to its wakers does not pass that on to the threads that it starts",
          "[native]") {
    const int original = ::sched_getscheduler(0);
    int own = -1;
    int passed_on = -1;
    start_thread("yielding", [&] {
        yield_to_wakers();
        own = ::sched_getscheduler(0);
        start_thread("started", [&] { passed_on = ::sched_getscheduler(0); }).join();
    }).join();
    CHECK(own == (original == SCHED_OTHER ? SCHED_BATCH : original));
    CHECK(passed_on == original);
}

TEST_CASE("a fork is counted once, and only in the child") {
    watch_forks();
    watch_forks();
    const std::uint32_t before = fork_count;
    ChildProcess child{[&] { return static_cast<int>(fork_count - before); }};
    CHECK(child.wait() == 1);
    CHECK(fork_count == before);
}

TEST_CASE("the usable cores follow the affinity mask", "[native]") {
    CHECK(usable_cores() >= 1);
    ChildProcess child{[] {
        cpu_set_t one{};
        CPU_SET(static_cast<std::size_t>(::sched_getcpu()), &one);
        return ::sched_setaffinity(0, sizeof one, &one) == 0 ? static_cast<int>(usable_cores()) : 0;
    }};
    CHECK(child.wait() == 1);
}

TEST_CASE("the CPU quota is the tightest of the cgroups, rounded up") {
    const testing::TempDirectory root;
    const auto put = [&](const std::string& path, const char* text) {
        std::filesystem::create_directories((root.path() / path).parent_path());
        std::ofstream{root.path() / path} << text;
    };
    CHECK_FALSE(cpu_quota_cores(root.path()));

    SECTION("version 1") {
        put("proc/self/cgroup", "5:cpuset:/other\n4:cpu,cpuacct:/job\n");
        put("proc/self/mountinfo", "36 32 0:33 / /groups rw - cgroup cgroup rw,cpu,cpuacct\n");
        put("groups/job/cpu.cfs_period_us", "100000\n");
        put("groups/job/cpu.cfs_quota_us", "-1\n");
        CHECK_FALSE(cpu_quota_cores(root.path()));
        put("groups/job/cpu.cfs_quota_us", "250000\n");
    }
    SECTION("version 2") {
        put("proc/self/cgroup", "0::/pod/job\n");
        put("sys/fs/cgroup/cpu.max", "max 100000\n");
        CHECK_FALSE(cpu_quota_cores(root.path()));
        put("sys/fs/cgroup/pod/cpu.max", "250000 100000\n");
        put("sys/fs/cgroup/pod/job/cpu.max", "800000 100000\n");
    }
    CHECK(cpu_quota_cores(root.path()) == 3U);
}

TEST_CASE("the system clock moves, and tells the date") {
    const std::shared_ptr<Clock> clock = system_clock();
    const std::chrono::milliseconds start = clock->steady();
    CHECK(testing::eventually([&] { return clock->steady() > start; }));
    CHECK(std::chrono::abs(clock->wall() - std::chrono::system_clock::now()) < std::chrono::hours{1});
}

TEST_CASE("every error code and engine has a name of its own") {
    std::set<std::string_view> names{to_string(ErrorCode{})};
    for (int code = 1; code <= static_cast<int>(ErrorCode::wrong_key); ++code) {
        CHECK(names.insert(to_string(static_cast<ErrorCode>(code))).second);
    }
    CHECK(to_string(Io::automatic) == "automatic");
    CHECK(to_string(Io::uring) == "uring");
    CHECK(to_string(Io::portable) == "portable");
}

}  // namespace
}  // namespace datacache::platform
