// A script runs once while its changes to the disk are logged. Then, for every moment of the log, what a
// crash would have left is written out, opened as a cache, and compared with what the promises allow.

#include <map>
#include <random>
#include <utility>

#include "tests/crash/history.hpp"
#include "tests/crash/power_cut_file_system.hpp"
#include "tests/crash/recovery.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/engines.hpp"
#include "tests/support/temp_directory.hpp"
#include "tests/support/test_key.hpp"

namespace datacache::testing {
namespace {

std::size_t digest_of(const DiskImage& image) {
    std::size_t digest = 0;
    for (const auto& [path, contents] : image) {
        const std::hash<std::string> hash;
        digest = ((digest * 31 + hash(path)) * 31 + hash(contents.bytes)) * 31 + contents.trailing_zeros;
    }
    return digest;
}

/// What a process did to the disk, and what it promised.
struct Run {
    ChangeLog log{};
    History history{};
};

class PowerCuts {
public:
    PowerCuts(Layout layout, Io io) { options = crash_options(temp_.path() / "cache", layout, io); }

    /// Continues the run with a new process, which performs the script and closes its cache.
    Run perform(const Script& script, Run run = {}) {
        const auto files =
            std::make_shared<PowerCutFileSystem>(options.directory, options.io, run.log, skipped);
        Options logged = options;
        logged.file_system = files;
        std::optional<ScriptRunner> runner{logged};

        const auto close = [&] {
            runner->cache().close();
            swept += runner->cache().stats().swept;
            run.history.ended({.action = Step::Action::flush}, files->now());
            run.history.saw_on_disk(read_only_contents(), files->now());
        };
        for (const Step& step : script) {
            if (step.action == Step::Action::reopen) {
                close();
            }
            run.history.began(step, files->now());
            runner->perform(step);
            run.history.ended(step, files->now());
        }
        close();
        runner.reset();

        run.log = files->log();
        return run;
    }

    /// What a cache finds on that disk. Many crashes leave the same one.
    const Recovery& recover_from(const ChangeLog& log) {
        const auto [known, is_new] = recoveries_.try_emplace(digest_of(log.image()));
        if (is_new) {
            Options reopened = options;
            reopened.disk_quota = unlimited;
            reopened.file_system = std::make_shared<PowerCutFileSystem>(options.directory, options.io, log);
            known->second = recover(reopened);
        }
        return known->second;
    }

    /// Describes a promise that a cut at this moment breaks. Empty if there is none.
    std::string check_cut(const Run& run, Moment moment, Survival survival) {
        const ChangeLog left = run.log.after_crash(moment, survival, seed_++);
        const Recovery& recovery = recover_from(left);
        const std::string broken = recovery.faults + run.history.broken_promises(recovery.contents, moment);
        if (broken.empty()) {
            return "";
        }
        return broken + "The last changes ('?' is unsynced):\n" + run.log.describe(moment, 30) +
               "What was left of them:\n" + left.describe(moment, 30);
    }

    /// Cuts in each way at every moment from `first`, and stops at the first broken promise.
    std::string check_every_cut(const Run& run, std::initializer_list<Survival> survivals, Moment first = 0) {
        for (Moment moment = first; moment <= run.log.now(); ++moment) {
            for (const Survival survival : survivals) {
                if (std::string broken = check_cut(run, moment, survival); !broken.empty()) {
                    return broken;
                }
            }
        }
        return "";
    }

    Options options;
    SkippedSyncs skipped = SkippedSyncs::none;
    std::uint64_t swept = 0;

private:
    [[nodiscard]] Contents read_only_contents() const {
        Options reader = options;
        reader.read_only = true;
        reader.shared = false;
        DataCache cache{reader};
        return contents_of(cache);
    }

    TempDirectory temp_;
    std::map<std::size_t, Recovery> recoveries_;
    unsigned seed_ = 0;
};

/// Each engine follows the first layout with a different second one.
void check_every_change(Layout first, Layout then_with_uring, Layout then_with_portable) {
    for (const auto& [io, second] :
         {std::pair{Io::uring, then_with_uring}, {Io::portable, then_with_portable}}) {
        if (engine_runs_here(io)) {
            INFO(to_string(io));
            PowerCuts cuts{first, io};
            const Run run = cuts.perform(every_change_script(second));
            CHECK(cuts.check_every_cut(run, {Survival::nothing, Survival::names, Survival::some}) ==
                  no_faults);
        }
    }
}

TEST_CASE("a power cut at any moment keeps the promises, from the automatic layout") {
    check_every_change(Layout::automatic, Layout::blocked, Layout::automatic);
}

TEST_CASE("a power cut at any moment keeps the promises, from the distinct layout") {
    check_every_change(Layout::distinct, Layout::common, Layout::blocked);
}

TEST_CASE("a power cut at any moment keeps the promises, from the common layout") {
    check_every_change(Layout::common, Layout::blocked, Layout::distinct);
}

TEST_CASE("a power cut at any moment keeps the promises, from the blocked layout") {
    check_every_change(Layout::blocked, Layout::distinct, Layout::common);
}

#ifdef DATACACHE_HAS_CIPHER
TEST_CASE("a power cut at any moment keeps the promises, with a key") {
    const auto layouts =
        GENERATE(std::pair{Layout::automatic, Layout::blocked}, std::pair{Layout::common, Layout::distinct});
    PowerCuts cuts{layouts.first, Io::automatic};
    cuts.options.cipher = test_key();
    const Run run = cuts.perform(every_change_script(layouts.second));
    CHECK(cuts.check_every_cut(run, {Survival::nothing, Survival::some}) == no_faults);
}
#endif

TEST_CASE("a power cut at any moment keeps the promises of two writers that share the directory") {
    const Io io = GENERATE(Io::uring, Io::portable);
    if (engine_runs_here(io)) {
        CAPTURE(io);
        PowerCuts cuts{Layout::automatic, io};
        cuts.options.shared = true;
        const Run run =
            cuts.perform(every_change_script(io == Io::uring ? Layout::common : Layout::distinct));
        CHECK(cuts.check_every_cut(run, {Survival::nothing, Survival::some}) == no_faults);
    }
}

TEST_CASE("a power cut under a quota loses only what a sweep took, and revives nothing") {
    const Layout layout = GENERATE(Layout::automatic, Layout::distinct, Layout::common, Layout::blocked);
    CAPTURE(layout);
    PowerCuts cuts{layout,
                   layout == Layout::automatic || layout == Layout::blocked ? Io::automatic : Io::portable};
    cuts.options.disk_quota = 512 << 10;
    cuts.options.blocked_file_size = 256 << 10;

    const Run run = cuts.perform(crowding_script(layout), {.history = History{true}});
    REQUIRE(cuts.swept > 0);
    CHECK(cuts.check_every_cut(run, {Survival::nothing, Survival::some}) == no_faults);
}

TEST_CASE("a power cut loses nothing while an item that the quota cannot hold twice is replaced") {
    const Layout layout = GENERATE(Layout::distinct, Layout::common);
    CAPTURE(layout);
    PowerCuts cuts{layout, Io::automatic};
    cuts.options.disk_quota = 256 << 10;

    const CacheId& large = script_ids()[0];
    const Run run = cuts.perform({{Step::Action::add, script_ids()[4], 700, layout, 1},
                                  {Step::Action::add, large, 140'000, layout, 2},
                                  {Step::Action::flush},
                                  {Step::Action::add, large, 140'000, layout, 3},
                                  {Step::Action::flush},
                                  {Step::Action::stream, large, 140'000, layout, 4}});
    CHECK(cuts.swept == 0);
    CHECK(cuts.check_every_cut(run, {Survival::nothing, Survival::some}) == no_faults);
}

TEST_CASE("a power cut loses nothing while segments are added, compacted, catalogued and deleted") {
    // The quota is never reached. It only makes the segments short.
    PowerCuts cuts{Layout::common, GENERATE(Io::automatic, Io::portable)};
    cuts.options.disk_quota = 512 << 10;
    const Run run = cuts.perform(segment_script());
    REQUIRE(cuts.swept == 0);
    REQUIRE(run.log.describe(run.log.now(), run.log.now()).find(".dcx") != std::string::npos);
    CHECK(cuts.check_every_cut(run, {Survival::nothing, Survival::names, Survival::some}) == no_faults);
}

TEST_CASE("the promises hold through crash after crash, in a log of many segments") {
    PowerCuts cuts{Layout::common, Io::automatic};
    cuts.options.disk_quota = 512 << 10;
    const Script script = segment_script();
    std::mt19937 random{GENERATE(1U, 2U)};

    Run run;
    for (unsigned turn = 0; turn < 8; ++turn) {
        CAPTURE(turn);
        const Moment start = run.log.now();
        const auto steps = std::span{script}.subspan(std::size_t{5} * turn, 12);
        Script part{steps.begin(), steps.end()};
        std::ranges::for_each(part, [&](Step& step) { step.serial += 1000 * turn; });
        run = cuts.perform(part, run);
        REQUIRE(cuts.check_every_cut(run, {Survival::some}, start) == no_faults);

        const Moment crash =
            start + (run.log.now() - start) / 2 + random() % ((run.log.now() - start) / 2 + 1);
        const Survival survival = turn % 2 == 0 ? Survival::everything : Survival::some;
        run = {run.log.after_crash(crash, survival, turn), run.history.after_crash(crash)};
        if (survival == Survival::some) {
            run.history.restart_from(cuts.recover_from(run.log).contents);
        }
    }
}

TEST_CASE("a power cut at any moment of the upgrade keeps the promises") {
    const Layout layout = GENERATE(Layout::automatic, Layout::blocked);
    PowerCuts cuts{layout, Io::automatic};
    Run run = cuts.perform(random_script(1, 30, {layout}));
    run.log.remove("v1");
    run.log.rename("v2", "v1");
    run.log.sync_all();

    const Moment start = run.log.now();
    run = cuts.perform(random_script(2, 8, {layout}), run);
    REQUIRE(run.log.image().contains("v1"));
    CHECK(cuts.check_every_cut(run, {Survival::nothing, Survival::names, Survival::some, Survival::some},
                               start) == no_faults);
}

TEST_CASE("the promises hold through crash after crash, with the layout changing") {
    // A kill leaves changes that look done and are not durable. A power cut leaves torn ones to build on.
    const unsigned first_seed = GENERATE(0U, 100U, 200U);
    PowerCuts cuts{Layout::automatic, Io::automatic};
    Run run;
    std::mt19937 random{first_seed};
    for (unsigned seed = first_seed; seed < first_seed + 12; ++seed) {
        CAPTURE(seed);
        const Moment start = run.log.now();
        cuts.options.layout = all_layouts[random() % all_layouts.size()];
        run = cuts.perform(random_script(seed, 12, all_layouts), run);
        REQUIRE(cuts.check_every_cut(run, {Survival::nothing}, start) == no_faults);

        const Moment crash = start + random() % (run.log.now() - start + 1);
        const Survival survival = seed % 2 == 0 ? Survival::everything : Survival::some;
        run = {run.log.after_crash(crash, survival, seed), run.history.after_crash(crash)};

        const Recovery& recovery = cuts.recover_from(run.log);
        REQUIRE(recovery.faults + run.history.broken_promises(recovery.contents, crash) == no_faults);
        if (survival == Survival::some) {
            run.history.restart_from(recovery.contents);
        }
    }
}

TEST_CASE("the check fails when the syncs of files, or of folders, are taken out") {
    const Layout layout = GENERATE(Layout::automatic, Layout::distinct, Layout::common, Layout::blocked);
    PowerCuts cuts{layout, Io::automatic};
    cuts.skipped = GENERATE(SkippedSyncs::files, SkippedSyncs::folders);
    CAPTURE(layout, cuts.skipped);

    const Run run = cuts.perform(every_change_script(layout));
    CHECK(cuts.check_cut(run, run.log.now(), Survival::everything) == no_faults);
    CHECK(cuts.check_every_cut(run, {Survival::nothing}) != no_faults);

    const std::string at_the_end = cuts.check_cut(run, run.log.now(), Survival::nothing);
    CHECK(at_the_end.find("is [a miss], not one of [step") != std::string::npos);
}

}  // namespace
}  // namespace datacache::testing
