#include <atomic>
#include <fstream>
#include <vector>

#include <datacache/pressure.hpp>

#include "platform/src/pressure/memory_probe.hpp"
#include "platform/src/pressure/pressure_judge.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/temp_directory.hpp"
#include "tests/support/wait.hpp"

namespace datacache::platform {
namespace {

using namespace std::chrono_literals;
using namespace testing;

constexpr std::uint64_t mib(std::uint64_t count) {
    return count << 20;
}

// Judging

Pressure first_verdict(const std::vector<MemoryReading>& readings) {
    return PressureJudge{}.update(readings, 0s);
}

/// A judge that is shown a machine of 1,000 MiB once a second.
struct JudgedMachine {
    Pressure hold(std::uint64_t available_mib, std::chrono::seconds duration) {
        const MemoryReading reading{mib(1000), mib(available_mib)};
        Pressure level = Pressure::none;
        for (const auto end = now + duration; now < end; now += 1s) {
            level = judge.update({&reading, 1}, now);
        }
        return level;
    }

    /// How long the level takes to fall once there is plenty.
    std::chrono::seconds time_to_calm() {
        const auto start = now;
        while (hold(900, 1s) != Pressure::none) {
        }
        return now - start - 1s;
    }

    PressureJudge judge;
    std::chrono::seconds now{0};
};

TEST_CASE("the level follows the share of memory that is available, in the worst reading") {
    CHECK(first_verdict({}) == Pressure::none);
    CHECK(first_verdict({{mib(1000), mib(110)}}) == Pressure::none);
    CHECK(first_verdict({{mib(1000), mib(90)}}) == Pressure::moderate);
    CHECK(first_verdict({{mib(1000), mib(30)}}) == Pressure::critical);
    CHECK(first_verdict({{mib(1000), mib(900)}, {mib(100), mib(9)}}) == Pressure::moderate);
    CHECK(first_verdict({{mib(512 << 10), mib(8 << 10)}}) == Pressure::none);
}

TEST_CASE("stalls count only when they last and memory is tight") {
    CHECK(first_verdict({{mib(1000), mib(800), 60, 40}}) == Pressure::none);
    CHECK(first_verdict({{mib(1000), mib(200), 3, 1}}) == Pressure::none);
    CHECK(first_verdict({{mib(1000), mib(200), 20, 1}}) == Pressure::moderate);
    CHECK(first_verdict({{mib(1000), mib(200), 60, 40}}) == Pressure::critical);
}

TEST_CASE_METHOD(JudgedMachine, "the level rises at once, and falls after an unbroken calm") {
    CHECK(hold(30, 1s) == Pressure::critical);
    CHECK(hold(900, 9s) == Pressure::critical);
    CHECK(hold(30, 1s) == Pressure::critical);
    CHECK(hold(90, 5s) == Pressure::critical);
    CHECK(hold(900, 6s) == Pressure::moderate);
    CHECK(time_to_calm() == PressureJudge::shortest_calm);
}

TEST_CASE_METHOD(JudgedMachine, "hovering just above a threshold is not calm") {
    CHECK(hold(95, 1s) == Pressure::moderate);
    CHECK(hold(120, 600s) == Pressure::moderate);
    CHECK(hold(160, 11s) == Pressure::none);
    CHECK(hold(120, 600s) == Pressure::none);
}

TEST_CASE_METHOD(JudgedMachine, "each relapse doubles the calm that is needed, until a long peace") {
    for (const auto expected : {10s, 20s, 40s, 80s, 160s, 160s}) {
        hold(30, 1s);
        CHECK(time_to_calm().count() == expected.count());
    }
    hold(900, PressureJudge::relapse_time);
    hold(30, 1s);
    CHECK(time_to_calm() == PressureJudge::shortest_calm);
}

// Reading

/// The proc/ and sys/ of a machine with 8 GiB.
struct KernelFiles {
    KernelFiles() { set_available(6000); }

    /// Atomically, since a monitor may be reading.
    void write(const std::string& path, const std::string& text) const {
        std::filesystem::create_directories((root.path() / path).parent_path());
        std::ofstream{root.path() / "next"} << text << '\n';
        std::filesystem::rename(root.path() / "next", root.path() / path);
    }

    void write_mib(const std::string& path, std::uint64_t count) const {
        write(path, std::to_string(mib(count)));
    }

    void set_available(std::uint64_t count_mib) const {
        write("proc/meminfo", "MemTotal:        8388608 kB\nMemFree:           10000 kB\nMemAvailable:    " +
                                  std::to_string(count_mib * 1024) + " kB");
    }

    void join_v2() const {
        write("proc/self/cgroup", "0::/pod/app");
        write("proc/self/mountinfo",
              "24 1 8:1 / / rw - ext4 /dev/sda1 rw\n"
              "30 24 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw,nsdelegate");
        for (const std::string folder : {"sys/fs/cgroup/pod", "sys/fs/cgroup/pod/app"}) {
            write(folder + "/memory.max", "max");
            write(folder + "/memory.high", "max");
        }
    }

    [[nodiscard]] std::uint64_t limit() const {
        return system_pressure_source(root.path())->memory_limit_bytes();
    }
    [[nodiscard]] Pressure verdict() const { return first_verdict(MemoryProbe{root.path()}.read()); }

    TempDirectory root;
};

TEST_CASE_METHOD(KernelFiles, "with no cgroup, the machine's memory decides") {
    CHECK(limit() == mib(8192));
    CHECK(verdict() == Pressure::none);

    write("proc/pressure/memory",
          "some avg10=35.10 avg60=3.00 avg300=1.00 total=9\n"
          "full avg10=0.50 avg60=20.00 avg300=0.00 total=1");
    CHECK(verdict() == Pressure::none);
    set_available(2000);
    CHECK(verdict() == Pressure::moderate);
    set_available(100);
    CHECK(verdict() == Pressure::critical);
}

TEST_CASE_METHOD(KernelFiles, "under cgroup v2 the tightest limit binds, a parent's too") {
    join_v2();
    CHECK(limit() == mib(8192));
    write_mib("sys/fs/cgroup/pod/memory.max", 65536);
    CHECK(limit() == mib(8192));
    write_mib("sys/fs/cgroup/pod/memory.max", 5120);
    CHECK(limit() == mib(5120));
    write_mib("sys/fs/cgroup/pod/app/memory.high", 512);
    CHECK(limit() == mib(512));

    // Siblings fill the parent.
    write_mib("sys/fs/cgroup/pod/app/memory.current", 10);
    write_mib("sys/fs/cgroup/pod/memory.current", 5100);
    CHECK(verdict() == Pressure::critical);
}

TEST_CASE_METHOD(KernelFiles,
                 "a v2 cgroup full of page cache is not short of memory, but one full of tmpfs is") {
    join_v2();
    write_mib("sys/fs/cgroup/pod/app/memory.max", 1000);
    write_mib("sys/fs/cgroup/pod/app/memory.current", 999);
    write("sys/fs/cgroup/pod/app/memory.stat",
          "anon 100000000\nfile 900000000\ninactive_file 20000000\nactive_file 880000000");
    CHECK(verdict() == Pressure::none);

    write("sys/fs/cgroup/pod/app/memory.stat", "file 900000000\nshmem 700000000\ninactive_file 200000000");
    CHECK(verdict() == Pressure::none);
    write("sys/fs/cgroup/pod/app/memory.pressure",
          "some avg10=50.00 avg60=0.00\nfull avg10=30.00 avg60=0.00");
    CHECK(verdict() == Pressure::critical);
}

TEST_CASE_METHOD(KernelFiles,
                 "under cgroup v1 a container finds its own folder, and its hidden parent's limit") {
    write("proc/self/cgroup", "5:cpu,cpuacct:/docker/1f\n4:blkio,memory:/docker/1f\n0::/");
    write("proc/self/mountinfo",
          "33 32 0:30 /docker/1f /cg/cpu rw - cgroup cgroup rw,cpu,cpuacct\n"
          "36 32 0:33 /docker/1f /cg/my\\040memory rw - cgroup cgroup rw,blkio,memory");
    write("cg/my memory/memory.limit_in_bytes", "9223372036854771712");
    CHECK(limit() == mib(8192));

    write("cg/my memory/memory.stat", "hierarchical_memory_limit 268435456\ntotal_inactive_file 200000000");
    write_mib("cg/my memory/memory.usage_in_bytes", 255);
    CHECK(limit() == mib(256));
    CHECK(verdict() == Pressure::none);

    write("cg/my memory/memory.stat", "hierarchical_memory_limit 268435456\ntotal_inactive_file 0");
    CHECK(verdict() == Pressure::critical);
    write_mib("cg/my memory/memory.kmem.usage_in_bytes", 200);
    CHECK(verdict() == Pressure::none);
}

TEST_CASE_METHOD(KernelFiles, "without a list of mounts, cgroups are sought in the usual places") {
    write("proc/self/cgroup", "4:memory:/a/b\n0::/c");
    write_mib("sys/fs/cgroup/memory/a/memory.limit_in_bytes", 300);
    CHECK(limit() == mib(300));
    write_mib("sys/fs/cgroup/c/memory.max", 200);
    CHECK(limit() == mib(200));
}

TEST_CASE_METHOD(KernelFiles, "files that make no sense are not pressure") {
    const std::string nonsense =
        GENERATE("", "-1", "MemTotal:", "0::", " - cgroup2 ", "\\04", "99999999999999999999999");
    const std::string path = GENERATE("proc/meminfo", "proc/self/cgroup", "proc/self/mountinfo",
                                      "proc/pressure/memory", "sys/fs/cgroup/pod/memory.max");
    join_v2();
    write(path, nonsense);
    CHECK(limit() > mib(16));
    CHECK(verdict() == Pressure::none);
}

// Watching

TEST_CASE_METHOD(KernelFiles, "the monitor reports each rise, and writes to no ordinary file") {
    write("proc/pressure/memory", "some avg10=0.00");
    set_available(700);
    std::atomic<Pressure> heard{Pressure::none};
    const auto source = system_pressure_source(root.path());
    source->start([&](Pressure level) { heard = level; });
    CHECK_ERROR(invalid_argument, source->start([](Pressure) {}));

    CHECK(eventually([&] { return heard == Pressure::moderate; }));
    set_available(100);
    CHECK(eventually([&] { return heard == Pressure::critical; }));
    source->stop();
    CHECK(std::filesystem::file_size(root.path() / "proc/pressure/memory") == 16);
}

TEST_CASE_METHOD(KernelFiles, "the monitor can be stopped at any time, even by its callback") {
    set_available(100);
    const auto source = system_pressure_source(root.path());
    source->stop();

    int calls = 0;  // Not atomic: `stop` orders it.
    for (int i = 0; i < 50; ++i) {
        source->start([&](Pressure) { ++calls; });
        source->stop();
        CHECK(calls <= i + 1);
    }

    auto held_by_callback = std::make_shared<int>();
    const std::weak_ptr<int> callback_alive = held_by_callback;
    source->start([source, held = std::move(held_by_callback)](Pressure) { source->stop(); });
    CHECK(eventually([&] { return callback_alive.expired(); }));
}

}  // namespace
}  // namespace datacache::platform
