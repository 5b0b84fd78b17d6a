#include "tools/src/command/player.hpp"

#include <zlib.h>

#include <algorithm>
#include <condition_variable>
#include <mutex>
#include <thread>

#include "tools/src/command/terminal.hpp"

namespace datacache::tools {
namespace {

using Stopwatch = std::chrono::steady_clock;

double seconds_since(Stopwatch::time_point start) {
    return std::chrono::duration<double>{Stopwatch::now() - start}.count();
}

std::uint32_t crc_of(std::span<const std::byte> bytes) {
    return static_cast<std::uint32_t>(crc32_z(0, reinterpret_cast<const Bytef*>(bytes.data()), bytes.size()));
}

std::uint64_t disk_reads(const DataCache& cache) {
    const Stats stats = cache.stats();
    return stats.disk_hits + stats.prefetched;
}

Sequence reordered(const Sequence& all, const std::vector<std::size_t>& order) {
    Sequence sequence;
    for (const std::size_t frame : order) {
        sequence.frames.push_back(all.frames[frame]);
    }
    if (all.load) {
        sequence.load = [&](DataCache& cache, std::size_t index) { return all.load(cache, order[index]); };
    } else if (all.fetch) {
        sequence.fetch = [&](DataCache& cache, std::size_t index) { return all.fetch(cache, order[index]); };
    }
    return sequence;
}

}  // namespace

/// One pass's cursor, and a way to wait for it.
class Player::Viewport {
public:
    Viewport(DataCache& cache, Sequence sequence, std::stop_token stop)
        : stop_{std::move(stop)},
          cursor_{cache,
                  std::move(sequence),
                  {.on_ready = [this](std::size_t position) { wake_if_awaited(position); },
                   .max_frames_behind = 0}} {}

    /// The frame if it is there at once.
    [[nodiscard]] AnyRef look(std::size_t position) {
        const Stopwatch::time_point start = Stopwatch::now();
        cursor_.seek(position);
        const Stopwatch::time_point sought = Stopwatch::now();
        AnyRef pixels = cursor_.try_get(position);
        const double seeking = std::chrono::duration<double>{sought - start}.count();
        longest_call_seconds = std::max({longest_call_seconds, seeking, seconds_since(sought)});
        return pixels;
    }

    /// Empty if it is stopped first. Throws the frame's failure.
    [[nodiscard]] AnyRef await(std::size_t position) {
        AnyRef pixels = look(position);
        while (!pixels && !stop_.stop_requested()) {
            std::unique_lock lock{mutex_};
            awaited_ = position;
            lock.unlock();

            if (const std::optional<Error> failure = cursor_.failure(position)) {
                throw Error{*failure};
            }
            pixels = cursor_.try_get(position);
            lock.lock();
            arrived_.wait(lock, stop_, [&] { return pixels || !awaited_; });
        }
        return pixels;
    }

    double longest_call_seconds = 0;

private:
    void wake_if_awaited(std::size_t position) {
        if (const std::lock_guard lock{mutex_}; awaited_ == position) {
            awaited_.reset();
            arrived_.notify_one();
        }
    }

    std::stop_token stop_;
    std::mutex mutex_;
    std::condition_variable_any arrived_;
    std::optional<std::size_t> awaited_;
    Cursor cursor_;
};

Player::Player(FrameSource& source, DataCache& cache, Settings settings)
    : source_{source},
      cache_{cache},
      settings_{std::move(settings)},
      frames_{source.frames()},
      is_bad_(frames_.frames.size()) {}

PassResult Player::play_pass(const std::string& label) {
    const std::vector<std::size_t> order = next_order();
    ProgressBar progress{label, order.size()};
    PassResult result;
    const std::uint64_t reads_before = disk_reads(cache_);
    const std::uint64_t sent_before = source_.sent_by_master();
    const Stopwatch::time_point start = Stopwatch::now();
    Stopwatch::duration paused{};

    Viewport viewport{cache_, reordered(frames_, order), settings_.stop};
    std::vector<std::size_t> dropped;
    std::optional<Stopwatch::time_point> next_tick;
    for (std::size_t position = 0; position < order.size() && !settings_.stop.stop_requested(); ++position) {
        // In real time the clock starts with the first image, and from then on no frame is waited for.
        AnyRef pixels;
        if (next_tick) {
            *next_tick += std::chrono::duration_cast<Stopwatch::duration>(
                std::chrono::duration<double>{1 / *settings_.rate});
            std::this_thread::sleep_until(*next_tick);
            pixels = viewport.look(position);
        } else {
            pixels = await(viewport, position, order[position]);
        }

        if (pixels && result.frames == 0) {
            result.first_image_seconds = seconds_since(start);
            next_tick = settings_.rate ? std::optional{Stopwatch::now()} : std::nullopt;
        }
        if (pixels) {
            paused += show(order[position], pixels, result);
        } else if (next_tick) {
            dropped.push_back(position);
        }
        progress.show(position + 1);
    }
    result.seconds = seconds_since(start + (settings_.rate ? Stopwatch::duration{} : paused));
    result.longest_call_seconds = viewport.longest_call_seconds;

    // They are fetched afterwards, so that the sum is of every frame and a bad one is named.
    for (const std::size_t position : dropped) {
        if (const AnyRef pixels = await(viewport, position, order[position])) {
            show(order[position], pixels, result);
            ++result.dropped;
        }
    }

    const std::uint64_t sent = std::max(source_.sent_by_master(), sent_before) - sent_before;
    result.from_master = std::min(sent, result.frames - result.from_decoder);
    const std::uint64_t cached = result.frames - result.from_decoder - result.from_master;
    result.from_disk = std::min(disk_reads(cache_) - reads_before, cached);
    result.from_memory = cached - result.from_disk;
    return result;
}

std::vector<std::size_t> Player::next_order() {
    std::vector<std::size_t> order;
    for (std::size_t frame = 0; frame < is_bad_.size(); ++frame) {
        if (!is_bad_[frame]) {
            order.push_back(frame);
        }
    }

    if (settings_.order == Order::random) {
        std::ranges::shuffle(order, random_);
    } else if (settings_.order == Order::zigzag && passes_ % 2 == 1) {
        std::ranges::reverse(order);
    }
    ++passes_;
    return order;
}

AnyRef Player::await(Viewport& viewport, std::size_t position, std::size_t frame) {
    try {
        return viewport.await(position);
    } catch (const Error& error) {
        // If a frame of modest size finds no room, the fault is not the file's, and the next will find none.
        const bool is_stuck = error.code() == ErrorCode::out_of_memory &&
                              frames_.frames[frame].size_bytes < cache_.stats().memory_limit / 2;
        if (is_stuck || error.code() == ErrorCode::disk_full) {
            throw;
        }
        is_bad_[frame] = true;
        if (const std::string name = source_.name(frame); failed_names_.insert(name).second) {
            settings_.on_failure({name, error.what()});
        }
        return {};
    }
}

std::chrono::steady_clock::duration Player::show(std::size_t frame, const AnyRef& pixels,
                                                 PassResult& result) {
    const bool was_decoded = source_.take_decoded(frame);
    ++result.frames;
    result.from_decoder += was_decoded ? 1 : 0;
    decoded_ += was_decoded ? 1 : 0;
    result.crc_sum += settings_.verify ? crc_of(pixels.bytes()) : 0;

    const Stopwatch::time_point start = Stopwatch::now();
    settings_.on_frame(frame, pixels);
    return Stopwatch::now() - start;
}

}  // namespace datacache::tools
