#include "remote/src/read_through/tiles/seeding.hpp"

#include <atomic>
#include <thread>

#include "platform/internal/process.hpp"
#include "remote/src/read_through/waiting.hpp"

namespace datacache::remote {
namespace {

/// For a tile whose connection breaks although the server keeps coming back.
constexpr int max_tile_attempts = 3;

class Seeding {
public:
    Seeding(Tiles& tiles, const TileSet& set, const SeedOptions& options)
        : tiles_{tiles}, through_{tiles.read_through()}, set_{set}, options_{options} {
        progress_.total = set.size();
    }

    SeedProgress run() {
        std::vector<std::thread> helpers(through_.options().concurrency - 1);
        guarded([&] {
            for (std::thread& helper : helpers) {
                helper = platform::start_thread("dc-seed", [this] { guarded([this] { work(); }); });
            }
            work();
        });
        for (std::thread& helper : helpers) {
            if (helper.joinable()) {
                helper.join();
            }
        }

        if (thrown_) {
            std::rethrow_exception(thrown_);
        }
        return progress_;
    }

private:
    using Count = std::uint64_t SeedProgress::*;

    void work() {
        for (std::uint64_t i = next_++; i < set_.size() && !is_stopped(); i = next_++) {
            seed(tiles_.key_of(set_.at(i)));
        }
    }

    /// What `action` throws ends the seeding.
    void guarded(const std::function<void()>& action) noexcept {
        try {
            action();
        } catch (...) {
            const std::lock_guard lock{progress_mutex_};
            if (!thrown_) {
                thrown_ = std::current_exception();
            }
            ending_.request_stop();
        }
    }

    void seed(const std::string& key) {
        Count count = &SeedProgress::cached;
        std::uint64_t bytes = 0;
        try {
            if (options_.refresh || !through_.cache().contains(through_.id_of(key))) {
                const Fetched fetched = fetch(key);
                if (!fetched) {
                    count = &SeedProgress::missing;
                } else if (fetched.downloaded) {
                    count = &SeedProgress::downloaded;
                    bytes = fetched.size_bytes;
                }
            }
        } catch (const Error& error) {
            fail(error);
            return;
        }

        const std::lock_guard lock{progress_mutex_};
        failures_in_a_row_ = 0;
        progress_.downloaded_bytes += bytes;
        report(count);
    }

    Fetched fetch(const std::string& key) {
        for (int attempt = 0; attempt < max_tile_attempts; ++attempt) {
            if (!through_.wait_until_online(options_.offline_timeout, stop_.token())) {
                throw Error{ErrorCode::offline, printable_url(key) + ": the server is offline"};
            }
            pause_until(next_slot(), stop_.token());

            Fetched fetched = through_.ensure(key, {.refresh = options_.refresh, .stop = stop_.token()});
            if (fetched.description.no_store) {
                throw Error{ErrorCode::remote_error, printable_url(key) + ": the server forbids storing it"};
            }
            if (!fetched.offline) {
                return fetched;
            }
        }
        throw Error{ErrorCode::remote_error, printable_url(key) + ": the connection broke each time"};
    }

    /// Time that went unused is not saved up, so there is never a burst.
    Instant next_slot() {
        if (options_.requests_per_second == 0) {
            return after({});
        }
        const std::chrono::duration<double> interval{std::min(1 / options_.requests_per_second, 1e6)};
        const std::lock_guard lock{slot_mutex_};
        const Instant slot = std::max(free_from_, after({}));
        free_from_ = slot + std::chrono::ceil<Instant::duration>(interval);
        return slot;
    }

    void fail(const Error& error) {
        const std::lock_guard lock{progress_mutex_};
        if (is_stopped()) {
            return;
        }

        const bool is_the_end = ++failures_in_a_row_ >= options_.max_failures ||
                                error.code() == ErrorCode::offline || error.code() == ErrorCode::closed ||
                                error.code() == ErrorCode::disk_full;
        if (is_the_end || !progress_.error) {
            progress_.error.emplace(error.code(), error.what());
        }
        if (is_the_end) {
            ending_.request_stop();
        }
        report(&SeedProgress::failed);
    }

    void report(Count count) {
        ++(progress_.*count);
        if (options_.on_progress && !thrown_) {
            options_.on_progress(progress_);
        }
    }

    [[nodiscard]] bool is_stopped() const noexcept { return stop_.token().stop_requested(); }

    Tiles& tiles_;
    ReadThrough& through_;
    const TileSet& set_;
    const SeedOptions& options_;

    std::stop_source ending_;
    const EitherStop stop_{options_.stop, ending_.get_token()};
    std::atomic<std::uint64_t> next_{0};

    std::mutex slot_mutex_;
    Instant free_from_{};

    std::mutex progress_mutex_;  // Held while the callback runs, so that it runs on one thread at a time.
    SeedProgress progress_;
    unsigned failures_in_a_row_ = 0;
    std::exception_ptr thrown_;
};

}  // namespace

SeedProgress seed_tiles(Tiles& tiles, const TileSet& set, const SeedOptions& options) {
    return Seeding{tiles, set, options}.run();
}

}  // namespace datacache::remote
