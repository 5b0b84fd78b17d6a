#pragma once

#include <chrono>
#include <functional>
#include <optional>
#include <random>
#include <set>
#include <stop_token>

#include "tools/src/command/frame_source.hpp"

namespace datacache::tools {

enum class Order : std::uint8_t {
    forward,
    zigzag,  ///< Every second pass goes backward.
    random,  ///< Each pass is shuffled, the same way in every run.
};

struct PassResult {
    std::uint64_t frames = 0;  ///< The sum of the four that follow.
    std::uint64_t from_memory = 0;
    std::uint64_t from_disk = 0;  ///< Those that were read ahead too.
    std::uint64_t from_master = 0;
    std::uint64_t from_decoder = 0;
    double seconds = 0;
    std::uint32_t crc_sum = 0;

    std::uint64_t dropped = 0;  ///< Of `frames`, those that were not there at their time.
    double first_image_seconds = 0;
    double longest_call_seconds = 0;  ///< Of the cursor's `seek` and `try_get`.

    [[nodiscard]] double frames_per_second() const noexcept {
        return seconds > 0 ? static_cast<double>(frames) / seconds : 0;
    }
};

/// Asks a Cursor for frames one at a time, as a viewer would.
class Player {
public:
    struct Settings {
        Order order = Order::forward;
        bool verify = false;

        /// Hears once of each file that has a bad frame. Such a frame is left out of later passes.
        std::function<void(const PlayFailure&)> on_failure{};

        /// Sees every frame. Its time is not counted.
        std::function<void(std::size_t frame, const AnyRef& pixels)> on_frame{};

        /// Cuts a pass short.
        std::stop_token stop{};

        /// Frames a second. Without it, each frame is shown as soon as it is there.
        std::optional<double> rate{};
    };

    Player(FrameSource& source, DataCache& cache, Settings settings);

    /// Throws Error if the cache itself fails, as on a full disk.
    [[nodiscard]] PassResult play_pass(const std::string& label);

    /// In all passes, an unfinished one too.
    [[nodiscard]] std::uint64_t decoded() const noexcept { return decoded_; }

private:
    class Viewport;

    [[nodiscard]] std::vector<std::size_t> next_order();

    /// Empty if the frame is bad, which is reported.
    [[nodiscard]] AnyRef await(Viewport& viewport, std::size_t position, std::size_t frame);

    /// Returns the time that `on_frame` took.
    std::chrono::steady_clock::duration show(std::size_t frame, const AnyRef& pixels, PassResult& result);

    FrameSource& source_;
    DataCache& cache_;
    Settings settings_;
    Sequence frames_;
    std::uint64_t passes_ = 0;
    std::uint64_t decoded_ = 0;
    std::mt19937_64 random_;
    std::vector<bool> is_bad_;
    std::set<std::string> failed_names_;
};

}  // namespace datacache::tools
