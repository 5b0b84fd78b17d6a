#include "tools/src/command/play_planes.hpp"

#include <zlib.h>

#include <algorithm>
#include <chrono>
#include <numeric>
#include <random>

#include "tools/src/command/terminal.hpp"

namespace datacache::tools {
namespace {

class PlanePlayer {
public:
    PlanePlayer(DataCache& cache, const PlaneSettings& settings, PlayReport& report)
        : cache_{cache}, settings_{settings}, report_{report} {}

    /// The report is printed whatever is thrown, and says how much was decoded by then.
    ~PlanePlayer() {
        for (const dicom::Volume& volume : opened_) {
            report_.decoded += volume.decoded();
        }
    }

    PlanePlayer(const PlanePlayer&) = delete;
    PlanePlayer& operator=(const PlanePlayer&) = delete;

    void open(std::span<const std::filesystem::path> paths) {
        const Timer::time_point start = Timer::now();
        const dicom::Catalog catalog = [&] {
            const ProgressBar progress{"Opening...", 0};
            return dicom::open_series(paths, cache_);
        }();
        report_.contents.series = catalog.series.size();
        report_.contents.skipped = catalog.skipped;
        for (const dicom::Failure& failure : catalog.failures) {
            fail({failure.path.string(), failure.cause});
        }

        for (const dicom::Series& series : catalog.series) {
            for (const dicom::Stack& stack : dicom::stacks_of(series)) {
                add_volume(stack);
            }
        }
        report_.open_seconds = seconds_since(start);
        if (volumes_.empty() && report_.contents.failures.empty()) {
            throw Error{ErrorCode::invalid_argument,
                        "--plane needs a stack of at least two slices, and there is none"};
        }
    }

    void play() {
        for (std::uint64_t pass = 0; pass < settings_.passes; ++pass) {
            const PassResult result = play_pass(pass);
            if (settings_.stop.stop_requested()) {
                return;
            }
            report_.passes.push_back(result);
            if (const std::uint32_t first = report_.passes.front().crc_sum; result.crc_sum != first) {
                throw Error{ErrorCode::damaged, "the passes disagree: the first has the CRC sum " +
                                                    std::to_string(first) + ", and pass " +
                                                    std::to_string(pass + 1) + " has " +
                                                    std::to_string(result.crc_sum)};
            }
        }
    }

    [[nodiscard]] std::optional<dicom::Picture> snapshot() const {
        if (!settings_.takes_snapshot || volumes_.empty()) {
            return std::nullopt;
        }
        const dicom::Volume& largest = *std::ranges::max_element(
            volumes_, {}, [](const dicom::Volume& volume) { return volume.shape().front(); });
        return dicom::draw_plane(largest, settings_.plane, planes_of(largest) / 2);
    }

private:
    using Timer = std::chrono::steady_clock;

    static double seconds_since(Timer::time_point start) {
        return std::chrono::duration<double>{Timer::now() - start}.count();
    }

    [[nodiscard]] std::size_t planes_of(const dicom::Volume& volume) const {
        return static_cast<std::size_t>(volume.shape()[volume.geometry().axis_of(settings_.plane)]);
    }

    void fail(const PlayFailure& failure) {
        print_error(failure.name + ": " + failure.cause);
        report_.contents.failures.push_back(failure);
    }

    void add_volume(const dicom::Stack& stack) {
        // A localizer or a radiograph has no planes across it.
        if (stack.frames.size() < 2 || settings_.stop.stop_requested()) {
            return;
        }

        const std::string name = stack.frames.front().file.path().string();
        try {
            const dicom::Volume& volume =
                opened_.emplace_back(dicom::volume_of(cache_, stack, {.lazy = true}));
            for (const std::string& warning : volume.geometry().warnings()) {
                print_warning(
                    std::string{"the stack that starts with "}.append(name).append(": ").append(warning));
            }

            std::optional<ProgressBar> progress;
            volume.load_all(settings_.stop, [&progress](std::uint64_t done, std::uint64_t total) {
                (progress ? *progress : progress.emplace("Decoding", total)).show(done);
            });
            volumes_.push_back(volume);
            report_.contents.frames += planes_of(volume);
        } catch (const Error& error) {
            if (error.code() == ErrorCode::out_of_memory || error.code() == ErrorCode::disk_full) {
                throw;
            }
            fail({name, std::string{"its stack makes no volume: "} + error.what()});
        }
    }

    [[nodiscard]] PassResult play_pass(std::uint64_t pass) {
        ProgressBar progress{"Pass " + std::to_string(pass + 1) + " of " + std::to_string(settings_.passes),
                             report_.contents.frames};
        const bool is_backward = settings_.order == Order::zigzag && pass % 2 == 1;
        PassResult result;
        for (std::size_t turn = 0; turn < volumes_.size(); ++turn) {
            const dicom::Volume& volume = volumes_[is_backward ? volumes_.size() - 1 - turn : turn];
            std::vector<std::size_t> order(planes_of(volume));
            std::iota(order.begin(), order.end(), 0);
            if (settings_.order == Order::random) {
                std::ranges::shuffle(order, random_);
            } else if (is_backward) {
                std::ranges::reverse(order);
            }
            play_volume(volume, order, result, progress);
        }
        return result;
    }

    void play_volume(const dicom::Volume& volume, std::span<const std::size_t> order, PassResult& result,
                     ProgressBar& progress) {
        const std::size_t axis = volume.geometry().axis_of(settings_.plane);
        std::vector<std::byte> plane(volume.size_of(volume.plane(axis, 0)) * dtype_bytes(volume.dtype()));
        const std::uint64_t reads_before = chunks_read();
        std::uint64_t cached = 0;

        for (const std::size_t index : order) {
            if (settings_.stop.stop_requested()) {
                break;
            }
            const std::uint64_t decoded_before = volume.decoded();
            const Timer::time_point start = Timer::now();
            volume.read_bytes(volume.plane(axis, index), plane);
            if (settings_.verify) {
                result.crc_sum += static_cast<std::uint32_t>(
                    crc32_z(0, reinterpret_cast<const Bytef*>(plane.data()), plane.size()));
            }
            result.seconds += seconds_since(start);
            ++(volume.decoded() > decoded_before ? result.from_decoder : cached);
            progress.show(++result.frames);
        }

        // A plane is made of many chunks, so planes count as from the disk in proportion to the chunks read.
        std::uint64_t chunks = 1;
        for (std::size_t each = 0; each < volume.shape().size(); ++each) {
            chunks *= (volume.shape()[each] - 1) / volume.chunk_shape()[each] + 1;
        }
        const std::uint64_t from_disk =
            std::min(cached, (chunks_read() - reads_before) * order.size() / chunks);
        result.from_disk += from_disk;
        result.from_memory += cached - from_disk;
    }

    [[nodiscard]] std::uint64_t chunks_read() const {
        const Stats stats = cache_.stats();
        return stats.disk_hits + stats.prefetched;
    }

    DataCache& cache_;
    const PlaneSettings& settings_;
    PlayReport& report_;
    std::vector<dicom::Volume> opened_;
    std::vector<dicom::Volume> volumes_;  // Those that were filled without a failure.
    std::mt19937_64 random_;
};

}  // namespace

Argument plane_argument(std::optional<dicom::AnatomicalPlane>& plane) {
    using enum dicom::AnatomicalPlane;
    return choice<dicom::AnatomicalPlane>(
        "--plane", "Play these planes of each stack's volume, rather than its frames",
        named({sagittal, coronal, axial}), [&plane](dicom::AnatomicalPlane chosen) { plane = chosen; });
}

std::optional<dicom::Picture> play_planes(std::span<const std::filesystem::path> paths, DataCache& cache,
                                          const PlaneSettings& settings, PlayReport& report) {
    PlanePlayer player{cache, settings, report};
    player.open(paths);
    player.play();
    return player.snapshot();
}

}  // namespace datacache::tools
