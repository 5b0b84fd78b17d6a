// A value is stored durably, and the write of its successor meets an I/O error. Whatever crash follows, the
// item must have one of the two values.

#include <algorithm>
#include <cerrno>
#include <csignal>

#include "tests/crash/power_cut_file_system.hpp"
#include "tests/crash/script.hpp"
#include "tests/memcache/disk/test_disk.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/child_process.hpp"

namespace datacache::testing {
namespace {

struct Overwrite {
    Layout from;
    Layout to;
    std::size_t bytes;
    bool streams = false;
    Persistence persistence = Persistence::permanent;
};

/// Overwrites one item again and again, each time from the same disk and with another operation failing.
class FailingOverwrites {
public:
    explicit FailingOverwrites(const Overwrite& overwrite)
        : overwrite_{overwrite},
          id_{"g", "item", overwrite.persistence},
          old_value_{noise(overwrite.bytes, 1)},
          new_value_{noise(overwrite.bytes, 2)},
          disk_{overwrite.from} {
        disk_.options.blocked_file_size = 512 * kib;
        const auto files = start_from({});
        disk_.put(id_, old_value_);
        disk_.close();
        start_ = files->log();
        disk_.options.layout = overwrite.to;
    }

    void check_every_failure() {
        for (const bool keeps_failing : {false, true}) {
            for (int operation = 0; check_failure_at(operation, keeps_failing); ++operation) {
            }
        }
    }

private:
    std::shared_ptr<PowerCutFileSystem> start_from(const ChangeLog& log) {
        auto files = std::make_shared<PowerCutFileSystem>(disk_.path(), Io::portable, log);
        disk_.files = std::make_shared<FaultyFileSystem>(files);
        disk_.options.file_system = disk_.files;
        return files;
    }

    void write_new_value() {
        if (overwrite_.streams) {
            const TestStream stream = disk_.stream(id_, new_value_.size());
            stream.append(new_value_);
            stream.commit();
        } else {
            disk_.put(id_, new_value_);
        }
    }

    /// Returns false if the write has fewer operations than that.
    bool check_failure_at(int failing, bool keeps_failing) {
        CAPTURE(failing, keeps_failing);
        const auto files = start_from(start_);
        static_cast<void>(disk_.store());
        int operations = 0;
        int index_looks = 0;
        disk_.files->set_hook([&](FileOperation operation, const std::string& path) {
            // A search for room examines the blocks' index hundreds of times, and the first few stand for
            // all.
            if (operation == FileOperation::status || operation == FileOperation::read) {
                if (path.ends_with("blocked.index") && ++index_looks > 12) {
                    return keeps_failing && operations > failing ? EIO : 0;
                }
            }
            const int number = operations++;
            return number == failing || (keeps_failing && number > failing) ? EIO : 0;
        });
        const bool failed = error_of([&] { write_new_value(); }).has_value();
        disk_.heal();
        const ChangeLog log = files->log();

        const auto require_allowed_value = [&] {
            const std::optional<std::string> found = disk_.get(id_);
            disk_.close();
            REQUIRE(found.has_value());
            REQUIRE((found == new_value_ || (failed && found == old_value_)));
        };
        require_allowed_value();
        for (const Survival survival : {Survival::nothing, Survival::some, Survival::everything}) {
            CAPTURE(survival);
            start_from(log.after_crash(log.now(), survival, static_cast<unsigned>(failing)));
            require_allowed_value();
        }
        return operations > failing;
    }

    Overwrite overwrite_;
    CacheId id_;
    std::string old_value_;
    std::string new_value_;
    TestDisk disk_;
    ChangeLog start_;
};

TEST_CASE("a write that fails at any operation leaves the old value or the new, through any crash") {
    const Layout from = EACH_LAYOUT();
    const Layout to = EACH_LAYOUT();
    const std::size_t bytes = GENERATE(700U, 70'000U);
    CAPTURE(from, to, bytes);
    FailingOverwrites{{from, to, bytes}}.check_every_failure();
}

TEST_CASE("a stream that fails at any operation leaves the old value or the new, through any crash") {
    const Layout from = EACH_LAYOUT();
    const Layout to = GENERATE(Layout::automatic, Layout::blocked);
    const std::size_t bytes = GENERATE(700U, 70'000U);
    CAPTURE(from, to, bytes);
    FailingOverwrites{{from, to, bytes, true}}.check_every_failure();
}

TEST_CASE("an eternal value outlives the failed write of its successor, through any crash") {
    const std::size_t bytes = GENERATE(700U, 70'000U);
    FailingOverwrites{{Layout::automatic, Layout::automatic, bytes, false, Persistence::eternal}}
        .check_every_failure();
}

TEST_CASE("a block is not evicted for a successor that may yet fail") {
    // The blocked file cannot hold both values.
    const bool streams = GENERATE(false, true);
    CAPTURE(streams);
    FailingOverwrites{{Layout::blocked, Layout::blocked, 280'000, streams}}.check_every_failure();
}

TEST_CASE("kill -9 after a write has failed leaves the flushed value", "[native]") {
    const Layout layout = GENERATE(Layout::automatic, Layout::distinct, Layout::common, Layout::blocked);
    const std::size_t size = GENERATE(700U, 140'000U);
    CAPTURE(layout, size);
    const TempDirectory temp;
    const Options options = crash_options(temp.path(), layout, Io::automatic);
    const CacheId id{"e", "1", Persistence::eternal};
    const Step flushed{.action = Step::Action::add, .id = id, .size = size, .serial = 1};

    ChildProcess child{[&] {
        const auto files = std::make_shared<FaultyFileSystem>(temp.path());
        Options faulty = options;
        faulty.file_system = files;
        faulty.on_error = [](const Error&) {};
        ScriptRunner runner{faulty};
        runner.perform(flushed);
        runner.cache().flush();

        files->set_hook([](FileOperation operation, const std::string&) {
            return operation == FileOperation::write ? EIO : 0;
        });
        runner.perform({.action = Step::Action::add, .id = id, .size = size, .serial = 2});
        return error_of([&] { runner.cache().flush(); }) ? ::raise(SIGKILL) : 1;
    }};
    REQUIRE(child.wait() == -SIGKILL);

    DataCache cache{options};
    const Ref<std::byte[]> item = cache.get<std::byte[]>(id);
    REQUIRE(item);
    CHECK(std::ranges::equal(item.bytes(), flushed.bytes()));
}

}  // namespace
}  // namespace datacache::testing
