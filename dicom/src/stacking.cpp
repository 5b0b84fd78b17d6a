// Scanners fill in their attributes unevenly: some give each slice a trigger time, an acquisition number or
// even a frame of reference of its own. So an attribute splits a stack only where the split makes sense.

#include "dicom/internal/stacking.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>
#include <tuple>

#include "dicom/src/sorting.hpp"

namespace datacache::dicom {
namespace {

/// The cosine of 0.8 degrees, which is far more than the rounding of any direction.
constexpr double min_parallel_cosine = 0.9999;

/// Slices that are closer than this, and than a tenth of their thickness, are in one place.
constexpr double max_jitter_mm = 0.01;

/// Keeps the search for a frame's orientation linear in a series that has a great many.
constexpr std::size_t max_compared_orientations = 256;

/// Ordering a slide's files must not take memory for each of its tiles.
constexpr std::uint64_t max_ordered_alike = 1024;

struct Slice {
    FrameIndex index;
    const Description* description;
    const Plane* plane;
    const Acquisition* acquisition;

    /// Counts the distinct positions along the normal, among the slices of its orientation.
    std::size_t place = 0;
};

using Slices = std::vector<Slice>;

double dot(const Vector3& a, const Vector3& b) {
    return std::inner_product(a.begin(), a.end(), b.begin(), 0.0);
}

bool is_located(const Plane& plane) {
    return plane.position && plane.orientation;
}

bool is_parallel(const Orientation& a, const Orientation& b) {
    const auto agree = [](const Vector3& u, const Vector3& v) {
        return dot(u, v) > min_parallel_cosine * std::sqrt(dot(u, u) * dot(v, v));
    };
    return agree(a.row, b.row) && agree(a.column, b.column);
}

/// In order of their keys. The slices of each part keep their order.
template <class Key>
std::vector<Slices> partition_by(const Slices& slices, const Key& key) {
    std::map<std::decay_t<decltype(key(slices.front()))>, Slices> by_key;
    for (const Slice& slice : slices) {
        by_key[key(slice)].push_back(slice);
    }
    std::vector<Slices> parts;
    parts.reserve(by_key.size());
    for (auto& [value, part] : by_key) {
        parts.push_back(std::move(part));
    }
    return parts;
}

/// How the slices are spread over their places.
struct Occupancy {
    explicit Occupancy(const Slices& slices) {
        std::map<std::size_t, std::size_t> counts;
        for (const Slice& slice : slices) {
            const std::size_t count = ++counts[slice.place];
            most = std::max(most, count);
            repeated_places += count == 2 ? 1 : 0;
        }
        places = counts.size();
    }

    std::size_t places = 0;
    std::size_t repeated_places = 0;
    std::size_t most = 0;  ///< In any one place.
};

/// Frames that cannot share a stack, whatever their orientation, differ in this.
auto format_of(const Slice& slice) {
    const ImageAttributes& image = slice.description->image;
    const bool located = is_located(*slice.plane);

    // An instance whose frames do not move is a clip of its own.
    const bool is_clip =
        slice.description->frames > 1 && (!located || slice.description->planes.runs.size() == 1);
    return std::tuple{image.rows,
                      image.columns,
                      image.samples_per_pixel,
                      image.bits_allocated,
                      image.is_signed,
                      image.is_float,
                      located,
                      is_clip ? slice.index.instance + 1 : 0};
}

std::vector<Slices> split_by_orientation(Slices slices) {
    if (!is_located(*slices.front().plane)) {
        return {std::move(slices)};
    }
    std::vector<Slices> groups;
    for (const Slice& slice : slices) {
        const auto last =
            groups.rbegin() + static_cast<std::ptrdiff_t>(std::min(groups.size(), max_compared_orientations));
        const auto found = std::find_if(groups.rbegin(), last, [&slice](const Slices& group) {
            return is_parallel(*group.front().plane->orientation, *slice.plane->orientation);
        });
        (found != last ? *found : groups.emplace_back()).push_back(slice);
    }
    return groups;
}

/// One normal serves all, since rounding in each slice's own would move it further than the tolerance.
void assign_places(Slices& slices) {
    const Plane& first = *slices.front().plane;
    if (!is_located(first)) {
        return;
    }
    const Vector3 normal = first.orientation->normal();
    const double tolerance = std::min(max_jitter_mm, first.thickness.value_or(1) / 10);

    std::vector<std::pair<double, std::size_t>> depths;
    depths.reserve(slices.size());
    for (std::size_t i = 0; i < slices.size(); ++i) {
        const double depth = dot(normal, *slices[i].plane->position);
        depths.emplace_back(std::isfinite(depth) ? depth : 0, i);
    }
    std::ranges::sort(depths);
    for (std::size_t i = 1, place = 0; i < depths.size(); ++i) {
        place += depths[i].first - depths[i - 1].first > tolerance ? 1U : 0U;
        slices[depths[i].second].place = place;
    }
}

/// Takes the slices of one orientation, in order of their numbers, and adds their stacks.
class Splitter {
public:
    explicit Splitter(std::vector<IndexedStack>& stacks) : stacks_{stacks} {}

    void add(Slices slices) {
        assign_places(slices);
        std::vector<Slices> parts{std::move(slices)};
        split_each(parts, [](const Slice& slice) -> std::string_view {
            return slice.description->instance.frame_of_reference_uid;
        });
        split_each(parts, [](const Slice& slice) {
            const std::string_view id = slice.acquisition->stack_id;
            return std::pair{id.size(), id};  // So that "10" follows "9".
        });
        for (const Slices& part : parts) {
            for (const Slices& segment :
                 partition_by(part, [](const Slice& slice) { return slice.acquisition->segment_number; })) {
                add_by_type(segment);
            }
        }
    }

private:
    /// A label that every slice has a value of its own for says nothing about stacks.
    template <class Key>
    static void split_each(std::vector<Slices>& parts, const Key& key) {
        std::vector<Slices> result;
        for (Slices& part : parts) {
            std::vector<Slices> pieces = partition_by(part, key);
            if (pieces.size() == part.size()) {
                result.push_back(std::move(part));
            } else {
                std::ranges::move(pieces, std::back_inserter(result));
            }
        }
        parts = std::move(result);
    }

    /// Such as magnitude and phase, or water and fat.
    void add_by_type(const Slices& slices) {
        const Occupancy occupancy{slices};
        if (!is_located(*slices.front().plane) || 2 * occupancy.repeated_places <= occupancy.places) {
            add_by_echo(slices);
            return;
        }
        for (const Slices& part : partition_by(slices, [](const Slice& slice) -> std::string_view {
                 return slice.acquisition->image_type;
             })) {
            add_by_echo(part);
        }
    }

    void add_by_echo(const Slices& slices) {
        std::vector<Slices> echoes =
            partition_by(slices, [](const Slice& slice) { return slice.acquisition->echo_number; });
        const Occupancy occupancy{slices};
        if (echoes.size() == 1) {
            // Echo times drift a little from slice to slice. True echoes cover the same places.
            echoes = partition_by(slices, [](const Slice& slice) {
                return std::round(slice.acquisition->echo_time_ms.value_or(0) * 100);
            });
            if (echoes.size() > occupancy.most) {
                echoes = {slices};
            }
        } else if (echoes.size() == slices.size() && occupancy.most == 1) {
            echoes = {slices};
        }

        for (std::size_t echo = 0; echo < echoes.size(); ++echo) {
            std::vector<Slices> times = split_by_time(std::move(echoes[echo]));
            for (std::size_t time_point = 0; time_point < times.size(); ++time_point) {
                add_stack(std::move(times[time_point]), {.time_point = time_point, .echo = echo});
            }
        }
    }

    static std::vector<Slices> split_by_time(Slices slices) {
        if (!is_located(*slices.front().plane)) {
            return {std::move(slices)};
        }
        sort_stably(slices, [](const Slice& slice) {
            return std::tie(slice.acquisition->temporal_position, slice.acquisition->number,
                            slice.acquisition->trigger_time_ms);
        });
        const Occupancy occupancy{slices};
        if (occupancy.places == 1) {
            return {std::move(slices)};
        }

        // Stated time points need not share their places: motion correction moves each.
        std::vector<Slices> stated{std::move(slices)};
        split_each(stated, [](const Slice& slice) { return slice.acquisition->temporal_position; });
        std::vector<Slices> times;
        for (Slices& part : stated) {
            std::ranges::move(split_repeats(std::move(part)), std::back_inserter(times));
        }
        return times;
    }

    /// Finds the time points of slices that are in order of time, but do not say which they belong to.
    static std::vector<Slices> split_repeats(Slices slices) {
        const Occupancy occupancy{slices};
        if (occupancy.most == 1 || occupancy.places == 1) {
            return {std::move(slices)};
        }

        // A label is better than counting, since it stays right when a slice is missing.
        const auto explains = [&occupancy](const std::vector<Slices>& parts) {
            return parts.size() == occupancy.most &&
                   std::ranges::all_of(parts, [](const Slices& part) { return Occupancy{part}.most == 1; });
        };
        if (auto parts = partition_by(slices, [](const Slice& slice) { return slice.acquisition->number; });
            explains(parts)) {
            return parts;
        }
        if (auto parts =
                partition_by(slices, [](const Slice& slice) { return slice.acquisition->trigger_time_ms; });
            explains(parts)) {
            return parts;
        }

        // A few slices that were taken twice are no time point.
        if (2 * occupancy.repeated_places <= occupancy.places) {
            return {std::move(slices)};
        }
        std::map<std::size_t, std::size_t> visits;
        std::vector<Slices> parts(occupancy.most);
        for (const Slice& slice : slices) {
            parts[visits[slice.place]++].push_back(slice);
        }
        return parts;
    }

    void add_stack(Slices slices, StackInfo info) {
        sort_stably(slices, &Slice::place);
        info.is_spatial = slices.front().place != slices.back().place;
        IndexedStack& stack = stacks_.emplace_back(IndexedStack{{}, info});
        stack.frames.reserve(slices.size());
        for (const Slice& slice : slices) {
            stack.frames.push_back(slice.index);
        }
    }

    std::vector<IndexedStack>& stacks_;
};

std::int32_t number_of(const Description& description) {
    return description.instance.instance_number.value_or(0);
}

/// Leaves out an instance's frames that are more than `max_alike` past the last one that differs.
std::vector<IndexedStack> arrange(std::span<const Description* const> instances, std::uint64_t max_alike) {
    Slices slices;
    for (std::size_t instance = 0; instance < instances.size(); ++instance) {
        const Description& each = *instances[instance];
        if (each.frames == 0) {
            continue;
        }
        const std::uint64_t last_change =
            std::max(each.planes.runs.back().first_frame, each.acquisitions.runs.back().first_frame);
        for (std::size_t frame = 0; frame < std::min(each.frames, last_change + max_alike); ++frame) {
            slices.push_back(
                {{instance, frame}, &each, &each.planes.at(frame), &each.acquisitions.at(frame)});
        }
    }
    sort_stably(slices, [](const Slice& slice) { return number_of(*slice.description); });

    std::vector<Slices> groups;
    for (Slices& alike : partition_by(slices, format_of)) {
        std::ranges::move(split_by_orientation(std::move(alike)), std::back_inserter(groups));
    }
    std::ranges::sort(groups, {}, [](const Slices& group) {
        const Slice& first = group.front();
        return std::tuple{SIZE_MAX - group.size(), number_of(*first.description), first.index.instance,
                          first.index.frame};
    });

    std::vector<IndexedStack> stacks;
    for (Slices& group : groups) {
        Splitter{stacks}.add(std::move(group));
    }
    return stacks;
}

}  // namespace

std::vector<IndexedStack> find_stacks(std::span<const Description* const> instances) {
    return arrange(instances, UINT32_MAX);
}

std::vector<std::size_t> order_instances(std::span<const Description* const> instances) {
    if (instances.size() == 1) {
        return {0};
    }

    std::vector<std::size_t> order;
    std::vector<bool> is_listed(instances.size());
    for (const IndexedStack& stack : arrange(instances, max_ordered_alike)) {
        for (const FrameIndex& frame : stack.frames) {
            if (!is_listed[frame.instance]) {
                is_listed[frame.instance] = true;
                order.push_back(frame.instance);
            }
        }
    }
    if (!std::ranges::all_of(instances,
                             [](const Description* each) { return is_located(each->planes.at(0)); })) {
        sort_stably(order, [instances](std::size_t index) { return number_of(*instances[index]); });
    }
    return order;
}

}  // namespace datacache::dicom
