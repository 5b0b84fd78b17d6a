// A child process runs a script on real files, with real syncs, and is killed.

#include <sys/mman.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <csignal>
#include <new>
#include <random>
#include <thread>

#include "platform/internal/descriptor.hpp"
#include "tests/crash/history.hpp"
#include "tests/crash/recovery.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/child_process.hpp"
#include "tests/support/engines.hpp"
#include "tests/support/temp_directory.hpp"
#include "tests/support/wait.hpp"

namespace datacache::testing {
namespace {

/// How far the child has come, in memory that it shares with its parent: each step's start and end count one.
class SharedProgress {
public:
    SharedProgress() {
        void* const page =
            ::mmap(nullptr, sizeof *moment_, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
        REQUIRE(page != MAP_FAILED);
        moment_ = new (page) std::atomic<Moment>{0};
    }

    ~SharedProgress() { ::munmap(moment_, sizeof *moment_); }

    SharedProgress(const SharedProgress&) = delete;
    SharedProgress& operator=(const SharedProgress&) = delete;

    void advance() noexcept { ++*moment_; }
    [[nodiscard]] Moment now() const noexcept { return *moment_; }

private:
    std::atomic<Moment>* moment_;
};

/// Runs the script in a child, kills it soon after it passes `earliest`, and returns how far it came.
Moment run_until_killed(const Options& options, const Script& script, Moment earliest,
                        std::chrono::microseconds delay) {
    SharedProgress progress;
    ChildProcess child{[&] {
        ScriptRunner runner{options};
        for (const Step& step : script) {
            progress.advance();
            runner.perform(step);
            progress.advance();
        }
        return ::pause();
    }};

    REQUIRE(eventually([&] { return progress.now() >= earliest || !child.running(); }));
    std::this_thread::sleep_for(delay);
    REQUIRE(child.kill() == -SIGKILL);
    return progress.now();
}

/// Kills one process after another on the same directory. Each reopens under one of `layouts`.
void check_kills(const std::vector<Layout>& layouts) {
    for (const Io io : {Io::uring, Io::portable}) {
        if (!engine_runs_here(io)) {
            continue;
        }

        const TempDirectory temp;
        History history;
        std::mt19937 random{static_cast<unsigned>(io)};
        for (unsigned round = 0; round < 8; ++round) {
            CAPTURE(to_string(io), round);
            const Options options = crash_options(temp.path(), layouts[round % layouts.size()], io);
            const Script script = random_script(round + 100 * static_cast<unsigned>(io), 200, layouts);
            for (std::size_t i = 0; i < script.size(); ++i) {
                history.began(script[i], 2 * i);
                history.ended(script[i], 2 * i + 2);
            }

            const Moment earliest = random() % 50;
            const Moment killed =
                run_until_killed(options, script, earliest, std::chrono::microseconds{random() % 2000});
            const Recovery recovery = recover(options);
            REQUIRE(recovery.faults + history.broken_promises(recovery.contents, killed) == no_faults);
            history.restart_from(recovery.contents);
        }
    }
}

TEST_CASE("kill -9 loses nothing flushed and leaves no litter, under each layout", "[native]") {
    const Layout layout = GENERATE(Layout::automatic, Layout::distinct, Layout::common, Layout::blocked);
    CAPTURE(layout);
    check_kills({layout});
}

TEST_CASE("a directory opens after its holder is killed, though the holder's child lives", "[native]") {
    const TempDirectory temp;
    const Options options = crash_options(temp.path(), Layout::automatic, Io::automatic);

    // The idle child ends when this process closes its end of the pipe.
    std::array<int, 2> ends{};
    REQUIRE(::pipe(ends.data()) == 0);
    const platform::Descriptor reading{ends[0]};
    platform::Descriptor writing{ends[1]};

    SharedProgress progress;
    ChildProcess holder{[&] {
        writing = {};
        const DataCache cache{options};
        if (::fork() == 0) {
            progress.advance();
            char byte = 0;
            ::_exit(static_cast<int>(::read(reading.get(), &byte, 1)));
        }
        return ::pause();
    }};
    REQUIRE(eventually([&] { return progress.now() == 1; }));
    CHECK_ERROR(directory_in_use, DataCache{options});

    REQUIRE(holder.kill() == -SIGKILL);
    CHECK_NOTHROW(DataCache{options});
}

TEST_CASE("kill -9 loses nothing flushed and leaves no litter, across changes of layout", "[native]") {
    check_kills(all_layouts);
}

}  // namespace
}  // namespace datacache::testing
