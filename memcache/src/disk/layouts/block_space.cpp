#include "memcache/src/disk/layouts/block_space.hpp"

#include <algorithm>
#include <numeric>
#include <tuple>
#include <utility>

#include "memcache/src/disk/format/bytes.hpp"

namespace datacache::disk {
namespace {

constexpr std::size_t region_count = 192;
constexpr std::size_t max_known_gaps = 64;

/// Small neighbours are weighed together, so that a region is never more stretches than this.
constexpr std::uint64_t stretches_per_region = 128;

/// Past this much work, the best opening so far will do.
constexpr std::size_t max_blocks_weighed = 4096;

}  // namespace

bool BlockSpace::Opening::is_better_than(const Opening& other) const noexcept {
    return std::tie(last_used, evicted_bytes) < std::tie(other.last_used, other.evicted_bytes);
}

bool BlockSpace::Need::fits(const Extent& gap) const noexcept {
    return round_up(gap.start, alignment) + bytes <= gap.end;
}

BlockSpace::BlockSpace(std::uint64_t size, BlockList& blocks)
    : size_{size},
      region_bytes_{std::max<std::uint64_t>(divide_up(size, region_count), 1)},
      blocks_{&blocks},
      regions_(at_most(divide_up(size, region_bytes_), region_count)) {}

std::optional<Extent> BlockSpace::reserve(std::uint64_t bytes, std::uint64_t alignment,
                                          std::uint64_t soon_bytes) {
    if (bytes == 0 || bytes > size_) {
        return bytes == 0 ? std::optional{Extent{}} : std::nullopt;
    }

    const Need need{bytes, alignment};
    std::optional<Extent> taken = take(need);
    if (!taken) {
        taken = take_lately_freed(need);
    }
    for (std::size_t region = 0; !taken && region < regions_.size(); ++region) {
        if (regions_[region].longest_gap >= bytes) {
            find_gaps(region, need);
            taken = take(need);
        }
    }
    if (!taken) {
        evict_for({std::max(bytes, std::min(soon_bytes, region_bytes_ / 4)), alignment});
        taken = take(need);
    }
    return taken;
}

std::optional<Extent> BlockSpace::reserve_quickly(std::uint64_t bytes, std::uint64_t alignment) {
    if (bytes == 0) {
        return Extent{};
    }

    const Need need{bytes, alignment};
    std::optional<Extent> taken = take(need);
    if (!taken) {
        taken = take_lately_freed(need);
    }
    while (!taken && starts_tried_ < regions_.size()) {
        taken = take_at(bounds_of(starts_tried_++).start, need);
    }
    return taken;
}

void BlockSpace::survey_next_region() {
    // No gap fits this need, so only the region's bounds change.
    const std::vector<Extent> known = gaps_;
    find_gaps(surveyed_, {size_ + 1, 1});
    gaps_ = known;

    std::size_t blocks_seen = 0;
    static_cast<void>(best_opening(surveyed_, {1, 1}, blocks_seen));
    ++surveyed_;
}

bool BlockSpace::resize(Extent& reservation, std::uint64_t bytes) {
    const Extent resized{reservation.start, reservation.start + bytes};
    if (resized.end > reservation.end) {
        std::uint64_t limit = size_;
        for_each_taken(reservation.end, [&](const Block& next) {
            limit = next.extent.start;
            return false;
        });
        if (resized.end > limit) {
            return false;
        }
        gaps_.clear();
    } else if (resized.end < reservation.end) {
        freed({resized.end, reservation.end});
        if (const auto gap = std::ranges::find(gaps_, reservation.end, &Extent::start); gap != gaps_.end()) {
            gap->start = resized.end;
        }
    }

    unreserve(reservation);
    reservation = resized;
    if (bytes != 0) {
        reserved_[resized.end] = resized.start;
    }
    return true;
}

void BlockSpace::unreserve(const Extent& reservation) noexcept {
    if (reservation.bytes() != 0) {
        reserved_.erase(reservation.end);
    }
}

void BlockSpace::freed(const Extent& extent) noexcept {
    if (extent.bytes() == 0 || extent.start >= size_) {
        return;
    }

    std::shift_right(lately_freed_.begin(), lately_freed_.end(), 1);
    lately_freed_.front() = extent;

    const std::size_t last = at_most((extent.end - 1) / region_bytes_, regions_.size() - 1);
    std::size_t first = at_most(extent.start / region_bytes_, last);
    while (first != 0 && regions_[first - 1].ends_free) {
        --first;
    }
    for (Region& region : std::span{regions_}.subspan(first, last - first + 1)) {
        region.longest_gap = Region{}.longest_gap;
        region.ends_free = true;
    }
}

Extent BlockSpace::bounds_of(std::size_t region) const noexcept {
    return {region * region_bytes_, std::min((region + 1) * region_bytes_, size_)};
}

void BlockSpace::for_each_taken(std::uint64_t offset, const std::function<bool(const Block&)>& visit) {
    auto reservation = reserved_.upper_bound(offset);
    bool going = true;
    const auto visit_reservations_before = [&](std::uint64_t start) {
        for (; going && reservation != reserved_.end() && reservation->second < start; ++reservation) {
            going = visit({{reservation->second, reservation->first}, in_use});
        }
    };

    blocks_->for_each_block(offset, [&](const Block& block) {
        visit_reservations_before(block.extent.start);
        if (block.extent.start >= size_) {
            return false;
        }
        going = going && visit(block);
        return going;
    });
    visit_reservations_before(size_);

    // The end of the file closes the last gap.
    if (going) {
        visit({{size_, size_}, in_use});
    }
}

std::optional<Extent> BlockSpace::take(const Need& need) {
    const auto gap = std::ranges::find_if(gaps_, [&](const Extent& known) { return need.fits(known); });
    if (gap == gaps_.end()) {
        return std::nullopt;
    }

    const std::uint64_t start = round_up(gap->start, need.alignment);
    gap->start = start + need.bytes;
    reserved_[gap->start] = start;
    return Extent{start, gap->start};
}

std::optional<Extent> BlockSpace::take_lately_freed(const Need& need) {
    for (Extent& hint : lately_freed_) {
        if (const auto taken =
                need.fits(hint) ? take_at(std::exchange(hint, {}).start, need) : std::nullopt) {
            return taken;
        }
    }
    return std::nullopt;
}

std::optional<Extent> BlockSpace::take_at(std::uint64_t start, const Need& need) {
    // This reads one header, where searching the region reads them all.
    Extent gap{start, start};
    for_each_taken(start, [&](const Block& next) {
        gap.end = next.extent.start;
        return false;
    });
    if (!need.fits(gap)) {
        return std::nullopt;
    }

    gaps_.assign(1, gap);  // Those that were known may overlap it.
    return take(need);
}

void BlockSpace::find_gaps(std::size_t region, const Need& need) {
    const Extent bounds = bounds_of(region);
    Region found{.longest_gap = 0, .oldest = regions_[region].oldest, .ends_free = false};
    std::uint64_t free_from = bounds.start;
    gaps_.clear();

    for_each_taken(bounds.start, [&](const Block& block) {
        if (const Extent gap{free_from, block.extent.start}; gap.start < gap.end) {
            found.longest_gap = std::max(found.longest_gap, gap.bytes());
            found.ends_free = gap.end >= bounds.end;
            if (need.fits(gap)) {
                gaps_.push_back(gap);
            }
        }
        free_from = std::max(free_from, block.extent.end);
        return free_from < bounds.end && gaps_.size() < max_known_gaps;
    });
    if (gaps_.size() < max_known_gaps) {
        regions_[region] = found;
    }
}

void BlockSpace::evict_for(const Need& need) {
    std::vector<std::size_t> order(regions_.size());
    std::iota(order.begin(), order.end(), std::size_t{0});
    std::ranges::sort(order, {},
                      [&](std::size_t region) { return std::pair{regions_[region].oldest, region}; });

    Opening best;
    std::size_t blocks_seen = 0;
    for (const std::size_t region : order) {
        // A region that was never weighed could hold the oldest blocks of all, so it is no part of the limit.
        const bool is_new = regions_[region].oldest == Region{}.oldest;
        if (best.last_used != in_use &&
            (regions_[region].oldest >= best.last_used || (!is_new && blocks_seen > max_blocks_weighed))) {
            break;
        }
        if (const Opening opening = best_opening(region, need, blocks_seen); opening.is_better_than(best)) {
            best = opening;
        }
    }

    if (best.last_used != in_use) {
        gaps_.clear();
        blocks_->evict(best.gap);
        gaps_.push_back(best.gap);
    }
}

BlockSpace::Opening BlockSpace::best_opening(std::size_t region, const Need& need, std::size_t& blocks_seen) {
    const Extent bounds = bounds_of(region);
    const std::uint64_t grain = (region_bytes_ + need.bytes) / stretches_per_region;
    std::vector<Block> stretches;
    std::int64_t oldest = in_use;

    for_each_taken(bounds.start, [&](const Block& block) {
        ++blocks_seen;
        const bool is_last = block.extent.start >= bounds.end + need.bytes + need.alignment;
        if (block.last_used != in_use && (stretches.empty() || stretches.back().extent.end < bounds.end)) {
            oldest = std::min(oldest, block.last_used);
        }

        if (!stretches.empty() && !is_last && block.extent.end - stretches.back().extent.start <= grain &&
            std::max(block.last_used, stretches.back().last_used) != in_use) {
            stretches.back().extent.end = block.extent.end;
            stretches.back().last_used = std::max(stretches.back().last_used, block.last_used);
        } else {
            stretches.push_back(block);
        }
        return !is_last;
    });

    // A region that is all reserved will be given blocks whose age is not known here.
    regions_[region].oldest = oldest != in_use ? oldest : Region{}.oldest;

    Opening best;
    std::uint64_t free_from = std::min(bounds.start, stretches.front().extent.start);
    for (std::size_t first = 0; first + 1 < stretches.size() && free_from < bounds.end; ++first) {
        Opening opening{{free_from, free_from}, Region{}.oldest, 0};
        for (std::size_t last = first; last + 1 < stretches.size() && !need.fits(opening.gap); ++last) {
            opening.gap.end = stretches[last + 1].extent.start;
            opening.last_used = std::max(opening.last_used, stretches[last].last_used);
            opening.evicted_bytes += stretches[last].extent.bytes();
        }
        if (need.fits(opening.gap) && opening.is_better_than(best)) {
            best = opening;
        }
        free_from = stretches[first].extent.end;
    }
    return best;
}

}  // namespace datacache::disk
