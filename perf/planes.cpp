// How long a viewer waits for the next sagittal or coronal plane of a CT that is four times the budget.

#include <algorithm>
#include <numeric>
#include <thread>

#include <datacache/chunked_array.hpp>

#include "perf/benchmarks.hpp"
#include "perf/system.hpp"

namespace datacache::perf {
namespace {

constexpr std::size_t plane_budget = 32 * mib;
constexpr std::size_t ct_side = 512;
constexpr std::size_t ct_slices = 275;

/// Every plane costs the slices the same, so a few of them give the average.
constexpr std::size_t planes_cut_from_slices = 4;

using Voxels = std::vector<std::int16_t>;

std::int16_t voxel_at(std::size_t z, std::size_t y, std::size_t x) {
    return static_cast<std::int16_t>((z * 7919 + y * 613 + x * 3) % 4096);
}

/// The same CT twice in one cache: as an item for each slice, and as a chunked array.
class StoredCt {
public:
    StoredCt(const Settings& settings, DataCache& cache)
        : directory_{settings.directory},
          slices_{settings.scaled(ct_slices)},
          cache_{cache},
          volume_{ChunkedArray::create(cache, {"chunks", "ct"},
                                       {.dtype = DType::int16, .shape = {slices_, ct_side, ct_side}})},
          plane_(slices_ * ct_side) {
        Voxels whole;
        whole.reserve(slices_ * ct_side * ct_side);
        for (std::size_t z = 0; z < slices_; ++z) {
            Owned<std::int16_t[]> slice = cache.alloc<std::int16_t[]>(ct_side * ct_side);
            for (std::size_t index = 0; index < slice.size(); ++index) {
                slice[index] = voxel_at(z, index / ct_side, index % ct_side);
            }
            whole.insert(whole.end(), slice.begin(), slice.end());
            cache.add_persistent({"slices", std::to_string(z)}, std::move(slice));
        }
        volume_.write(volume_.whole(), whole);
        cache.flush();
        cache.wait_for_scan();
    }

    /// The milliseconds that each plane took, in one sweep along the axis with `pause` after each.
    [[nodiscard]] std::vector<double> sweep_chunks(std::size_t axis, std::size_t planes,
                                                   std::chrono::microseconds pause = {}) {
        start_afresh();
        std::vector<double> times;
        for (std::size_t index = 0; index < planes; ++index) {
            const Stopwatch watch;
            volume_.read(volume_.plane(axis, index), plane_);
            times.push_back(watch.seconds() * 1e3);
            check_plane(axis, index, pause.count() > 0 || index % 64 == 0 ? 1 : ct_side + 1);
            std::this_thread::sleep_for(pause);
        }
        return times;
    }

    /// In milliseconds a plane.
    [[nodiscard]] double cut_from_slices(std::size_t axis) {
        double seconds = 0;
        for (std::size_t index = 0; index < planes_cut_from_slices; ++index) {
            make_cold(directory_);
            const Stopwatch watch;
            for (std::size_t z = 0; z < slices_; ++z) {
                const Ref<std::int16_t[]> slice = cache_.get<std::int16_t[]>({"slices", std::to_string(z)});
                require(static_cast<bool>(slice), "a slice is missing");
                for (std::size_t along = 0; along < ct_side; ++along) {
                    plane_[z * ct_side + along] =
                        axis == 1 ? slice[index * ct_side + along] : slice[along * ct_side + index];
                }
            }
            seconds += watch.seconds();
            check_plane(axis, index, 1);
        }
        return seconds * 1e3 / planes_cut_from_slices;
    }

private:
    void start_afresh() {
        cache_.trim();
        make_cold(directory_);
    }

    /// Most planes are only sampled, since reading ahead would go on, untimed, during a long check.
    void check_plane(std::size_t axis, std::size_t index, std::size_t stride) const {
        bool is_right = true;
        for (std::size_t at = 0; at < plane_.size(); at += stride) {
            const std::size_t z = at / ct_side;
            const std::size_t along = at % ct_side;
            is_right &= plane_[at] == (axis == 1 ? voxel_at(z, index, along) : voxel_at(z, along, index));
        }
        require(is_right, "a plane is wrong");
    }

    std::filesystem::path directory_;
    std::size_t slices_;
    DataCache& cache_;
    ChunkedArray volume_;
    Voxels plane_;
};

}  // namespace

void bench_planes(const Settings& settings, Results& results) {
    clear(settings.directory);
    DataCache cache{
        {.memory_limit = plane_budget, .directory = settings.directory, .page_cache = PageCache::bypass}};
    StoredCt ct{settings, cache};

    for (const std::size_t axis : {2U, 1U}) {
        const std::string name = axis == 2 ? "sagittal" : "coronal";
        const auto from_chunks = [&] {
            const std::vector<double> times = ct.sweep_chunks(axis, ct_side);
            return std::accumulate(times.begin(), times.end(), 0.0) / ct_side;
        };
        const auto from_slices = [&] { return ct.cut_from_slices(axis); };
        results.compare(
            "The next " + name + " plane, warm, in 32 MiB", "ms", Better::lower,
            alternate(settings.rounds, {{"DataCache", from_chunks}, {"a get of each slice", from_slices}}),
            20);

        // The first plane has nothing before it, and so cannot have been read ahead.
        const std::vector<double> times =
            ct.sweep_chunks(axis, settings.scaled(ct_side / 4) + 1, std::chrono::microseconds{16'667});
        results.facts.push_back({"Scrolling through " + name + " planes at 60 Hz",
                                 rounded(times.front()) + " ms for the first, and at most " +
                                     rounded(*std::max_element(times.begin() + 1, times.end())) +
                                     " ms for any other"});
    }
}

}  // namespace datacache::perf
