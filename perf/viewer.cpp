// Two viewports that scroll through real series at 60 Hz in 32 MiB, and a cold `play` on one core and on all.

#include <sched.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <random>
#include <thread>

#include <datacache/dicom.hpp>

#include "perf/benchmarks.hpp"
#include "perf/system.hpp"

namespace datacache::perf {
namespace {

using Ticker = std::chrono::steady_clock;

constexpr std::size_t viewer_budget = 32 * mib;
constexpr std::chrono::microseconds tick{16'667};
constexpr std::array series_folders{"ct-chest-jpegls", "ct-jpeg2000"};

/// What the user of one viewport does at one tick.
struct Move {
    std::size_t index = 0;
    bool is_jump = false;
};
using Script = std::vector<Move>;

/// A slice a tick, with a turn about every second and a jump about every two.
Script scrolling(std::size_t slices, std::size_t ticks, unsigned seed) {
    std::mt19937 random{seed};
    Script script{{slices / 2, true}};
    for (bool forward = true; script.size() < ticks;) {
        const std::size_t at = script.back().index;
        forward = at == 0 || (at + 1 < slices && forward != (random() % 60 == 0));
        script.push_back(random() % 120 == 0 ? Move{random() % slices, true}
                                             : Move{forward ? at + 1 : at - 1});
    }
    return script;
}

/// A slice every third tick, from the first.
Script reading_through(std::size_t slices, std::size_t ticks) {
    Script script;
    for (std::size_t now = 0; now < ticks; ++now) {
        script.push_back({std::min(now / 3, slices - 1), now == 0});
    }
    return script;
}

struct Session {
    std::size_t frames = 0;  ///< Moves to another slice, but for jumps.
    std::size_t dropped = 0;
    std::size_t jumps = 0;
    double first_image_ms = 0;
    std::vector<double> call_us;
};

class Viewer {
public:
    Viewer(const Settings& settings, const std::filesystem::path& data)
        : cache_{{.memory_limit = viewer_budget, .directory = settings.directory}} {
        for (const char* const folder : series_folders) {
            const std::array paths{data / "dicom" / folder};
            series_.push_back(dicom::open_series(paths, cache_).series.at(0));
            sequences_.push_back(dicom::frames_of(series_.back()));
        }
    }

    [[nodiscard]] std::size_t slices(std::size_t viewport) const {
        return sequences_[viewport].frames.size();
    }

    /// The slower series' median, with nothing else running.
    [[nodiscard]] double decode_ms() {
        double slowest = 0;
        for (const Sequence& sequence : sequences_) {
            Series times{.name = "decode"};
            for (std::size_t index = 0; index < 5; ++index) {
                const Stopwatch watch;
                static_cast<void>(sequence.load(cache_, index));
                times.values.push_back(watch.seconds() * 1e3);
            }
            slowest = std::max(slowest, times.median());
        }
        return slowest;
    }

    /// Puts the first `count` slices of each series on the disk, and none in memory.
    void warm_up(std::size_t count) {
        std::vector<AnyPending> loads;
        for (const Sequence& sequence : sequences_) {
            for (std::size_t index = 0; index < std::min(count, sequence.frames.size()); ++index) {
                const auto load = [&, index] { return sequence.load(cache_, index); };
                loads.push_back(cache_.get_or_load_any_async(sequence.frames[index].id, load));
            }
        }
        for (AnyPending& load : loads) {
            require(static_cast<bool>(load.get()), "a slice did not decode");
        }
        cache_.trim();
    }

    /// The clock starts when both first images are there. A frame is dropped unless it is there at its
    /// `seek`.
    [[nodiscard]] Session run(const std::array<Script, 2>& scripts) {
        Session session;
        std::array cursors{Cursor{cache_, sequences_[0]}, Cursor{cache_, sequences_[1]}};
        const Stopwatch since_first_seek;
        for (std::size_t viewport = 0; viewport < cursors.size(); ++viewport) {
            cursors[viewport].seek(scripts[viewport][0].index);
        }
        while (!cursors[0].try_get(scripts[0][0].index) || !cursors[1].try_get(scripts[1][0].index)) {
            require(since_first_seek.seconds() < 60, "the first image never came");
            std::this_thread::sleep_for(std::chrono::microseconds{200});
        }
        session.first_image_ms = since_first_seek.seconds() * 1e3;

        Ticker::time_point next = Ticker::now();
        for (std::size_t now = 1; now < scripts[0].size(); ++now) {
            // A late tick is not made up for, as it is not on a screen.
            next = std::max(next, Ticker::now() - tick / 4) + tick;
            std::this_thread::sleep_until(next);
            for (std::size_t viewport = 0; viewport < cursors.size(); ++viewport) {
                const Move move = scripts[viewport][now];
                const bool is_shown = show(cursors[viewport], viewport, move.index, session);
                if (move.is_jump) {
                    ++session.jumps;
                } else if (move.index != scripts[viewport][now - 1].index) {
                    ++session.frames;
                    session.dropped += is_shown ? 0 : 1;
                }
            }
        }
        require(cache_.stats().peak_memory_bytes <= viewer_budget, "the viewer passed its budget");
        return session;
    }

private:
    bool show(Cursor& cursor, std::size_t viewport, std::size_t index, Session& session) const {
        const Ticker::time_point start = Ticker::now();
        cursor.seek(index);
        const Ticker::time_point sought = Ticker::now();
        const AnyRef frame = cursor.try_get(index);
        const Ticker::time_point end = Ticker::now();

        for (const Ticker::duration time : {sought - start, end - sought}) {
            session.call_us.push_back(std::chrono::duration<double, std::micro>{time}.count());
        }
        require(!frame || frame.bytes().size() == sequences_[viewport].frames[index].size_bytes,
                "a frame is wrong");
        return static_cast<bool>(frame);
    }

    DataCache cache_;
    std::vector<dicom::Series> series_;
    std::vector<Sequence> sequences_;
};

std::string describe(const std::vector<Session>& sessions) {
    Session all;
    for (const Session& session : sessions) {
        all.frames += session.frames;
        all.dropped += session.dropped;
        all.jumps += session.jumps;
        all.call_us.insert(all.call_us.end(), session.call_us.begin(), session.call_us.end());
    }
    std::ranges::sort(all.call_us);
    return std::to_string(all.dropped) + " of " + std::to_string(all.frames) + " frames dropped" +
           (all.jumps > 0 ? ", not counting the first after each of " + std::to_string(all.jumps) + " jumps"
                          : "") +
           "; a seek or try_get takes " + rounded(all.call_us[all.call_us.size() * 99 / 100]) +
           " µs at the 99th percentile (aim: 100 µs)";
}

/// The whole command, with an empty directory, on the first `cores` of those that this process may use.
double seconds_to_play(const Settings& settings, const std::vector<std::string>& files, int cores) {
    cpu_set_t allowed;
    cpu_set_t chosen;
    CPU_ZERO(&chosen);
    require(::sched_getaffinity(0, sizeof allowed, &allowed) == 0, "cannot read the affinity");
    for (std::size_t core = 0; core < CPU_SETSIZE && CPU_COUNT(&chosen) < cores; ++core) {
        if (CPU_ISSET(core, &allowed)) {
            CPU_SET(core, &chosen);
        }
    }

    clear(settings.directory);
    std::vector<std::string> command{DATACACHE_COMMAND, "play", "--memory", "32M", "--cache",
                                     settings.directory};
    command.insert(command.end(), files.begin(), files.end());
    require(::sched_setaffinity(0, sizeof chosen, &chosen) == 0, "cannot set the affinity");
    const Stopwatch watch;
    static_cast<void>(output_of(command));
    const double seconds = watch.seconds();
    require(::sched_setaffinity(0, sizeof allowed, &allowed) == 0, "cannot restore the affinity");
    return seconds;
}

}  // namespace

void bench_viewer(const Settings& settings, Results& results) {
    const char* const data = std::getenv("DATACACHE_TEST_DATA");
    if (data == nullptr) {
        results.facts.push_back(
            {"Two viewports", "left out, since DATACACHE_TEST_DATA does not name the series"});
        return;
    }

    std::vector<Session> cold;
    std::vector<Session> warm;
    Series first_image{.name = "DataCache"};
    Series three_decodes{.name = "three decodes"};
    for (unsigned round = 0; round < settings.rounds; ++round) {
        clear(settings.directory);
        Viewer viewer{settings, data};
        const std::size_t ticks = 3 * settings.scaled(viewer.slices(1));
        three_decodes.values.push_back(3 * viewer.decode_ms());
        cold.push_back(
            viewer.run({reading_through(viewer.slices(0), ticks), reading_through(viewer.slices(1), ticks)}));
        first_image.values.push_back(cold.back().first_image_ms);

        const auto script = [&](unsigned viewport) {
            return scrolling(settings.scaled(viewer.slices(viewport)), settings.scaled(600),
                             2 * round + viewport);
        };
        viewer.warm_up(settings.scaled(viewer.slices(0)));
        make_cold(settings.directory);
        warm.push_back(viewer.run({script(0), script(1)}));
    }
    results.facts.push_back(
        {"Two viewports, warm, a slice a tick with turns and jumps (aim: none dropped)", describe(warm)});
    results.facts.push_back(
        {"Two viewports, cold, 20 slices a second each (aim: under 2% dropped)", describe(cold)});
    results.compare("The first image in both viewports, cold", "ms", Better::lower,
                    {first_image, three_decodes}, 1);

    std::vector<std::string> files;
    for (const auto& entry :
         std::filesystem::directory_iterator{std::filesystem::path{data} / "dicom" / series_folders[0]}) {
        files.push_back(entry.path());
    }
    files.resize(settings.scaled(files.size()));
    results.compare(
        "A cold play of the CT, on two cores", "s", Better::lower,
        alternate(settings.rounds, {{"DataCache", [&] { return seconds_to_play(settings, files, 2); }},
                                    {"on one", [&] { return seconds_to_play(settings, files, 1); }}}),
        1.7);
}

}  // namespace datacache::perf
