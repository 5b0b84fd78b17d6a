#include "platform/internal/process.hpp"

#include <pthread.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <set>

#include <datacache/clock.hpp>
#include <datacache/io.hpp>

#include "tests/support/catch.hpp"
#include "tests/support/wait.hpp"

namespace datacache::platform {
namespace {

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

TEST_CASE("the system clock moves, and tells the date") {
    const std::shared_ptr<Clock> clock = system_clock();
    const std::chrono::milliseconds start = clock->steady();
    CHECK(testing::eventually([&] { return clock->steady() > start; }));
    CHECK(std::chrono::abs(clock->wall() - std::chrono::system_clock::now()) < std::chrono::hours{1});
}

TEST_CASE("every error code and engine has a name of its own") {
    std::set<std::string_view> names{to_string(ErrorCode{})};
    for (int code = 1; code <= static_cast<int>(ErrorCode::remote_error); ++code) {
        CHECK(names.insert(to_string(static_cast<ErrorCode>(code))).second);
    }
    CHECK(to_string(Io::automatic) == "automatic");
    CHECK(to_string(Io::uring) == "uring");
    CHECK(to_string(Io::portable) == "portable");
}

}  // namespace
}  // namespace datacache::platform
