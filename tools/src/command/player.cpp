#include "tools/src/command/player.hpp"

#include <zlib.h>

#include <algorithm>
#include <chrono>

#include "tools/src/command/terminal.hpp"

namespace datacache::tools {
namespace {

using Stopwatch = std::chrono::steady_clock;

/// Enough to keep the disk busy. More would only push out frames that may be wanted again.
constexpr std::size_t max_frames_ahead = 32;
constexpr std::uint64_t budget_parts_ahead = 4;

std::uint32_t crc_of(std::span<const std::byte> bytes) {
    return static_cast<std::uint32_t>(crc32_z(0, reinterpret_cast<const Bytef*>(bytes.data()), bytes.size()));
}

std::uint64_t disk_reads(const DataCache& cache) {
    const Stats stats = cache.stats();
    return stats.disk_hits + stats.prefetched;
}

}  // namespace

Player::Player(FrameSource& source, DataCache& cache, Settings settings)
    : source_{source},
      cache_{cache},
      settings_{std::move(settings)},
      memory_limit_{cache.stats().memory_limit},
      is_bad_(source.contents().frames) {}

PassResult Player::play_pass(const std::string& label) {
    const std::vector<std::size_t> order = next_order();
    ProgressBar progress{label, order.size()};
    PassResult result;
    const std::uint64_t reads_before = disk_reads(cache_);
    const std::uint64_t sent_before = source_.sent_by_master();
    Stopwatch::time_point start = Stopwatch::now();

    std::size_t requested = 0;
    for (std::size_t position = 0; position < order.size() && !settings_.stop.stop_requested(); ++position) {
        read_ahead(order, position, requested);
        const FrameSource::Frame frame = fetch(order[position]);
        if (!frame.pixels) {
            continue;
        }
        ++result.frames;
        result.from_decoder += frame.decoded ? 1 : 0;
        result.crc_sum += settings_.verify ? crc_of(frame.pixels.bytes()) : 0;

        const Stopwatch::time_point paused = Stopwatch::now();
        settings_.on_frame(order[position], frame.pixels);
        progress.show(position + 1);
        start += Stopwatch::now() - paused;
    }

    result.seconds = std::chrono::duration<double>{Stopwatch::now() - start}.count();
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

/// Tops the window up once half of it is used, so that the disk gets its reads in batches.
void Player::read_ahead(std::span<const std::size_t> order, std::size_t position, std::size_t& requested) {
    const std::size_t first = position + 1;
    std::size_t end = first;
    for (std::uint64_t bytes = 0; end < order.size() && end - first < max_frames_ahead; ++end) {
        bytes += source_.bytes(order[end]);
        if (bytes > memory_limit_ / budget_parts_ahead) {
            break;
        }
    }

    requested = std::max(requested, first);
    if (end > requested && requested - first <= (end - first) / 2) {
        source_.prefetch(order.subspan(requested, end - requested));
        requested = end;
    }
}

FrameSource::Frame Player::fetch(std::size_t frame) {
    try {
        FrameSource::Frame fetched = source_.get(frame);
        decoded_ += fetched.decoded ? 1 : 0;
        return fetched;
    } catch (const Error& error) {
        // If a frame of modest size finds no room, the fault is not the file's, and the next will find none.
        const bool is_stuck =
            error.code() == ErrorCode::out_of_memory && source_.bytes(frame) < memory_limit_ / 2;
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

}  // namespace datacache::tools
