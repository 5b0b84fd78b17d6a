// Applying hits to the order of eviction, and evicting by it.

#include <algorithm>
#include <utility>

#include "memcache/src/table/table.hpp"

namespace datacache::detail {
namespace {

/// How many items one step of eviction deals with.
constexpr std::size_t steps_per_eviction = 128;

}  // namespace

void Table::drain_hits() noexcept {
    index_.drain_hits([this](Item& item, std::uint32_t count) {
        prefetched_hits_ += item.prefetch_job != 0 && item.entry.prefetched ? 1U : 0U;
        order_.hit(item, count);
        if (item.state == ItemState::queued && item.change != nullptr) {
            writes_.postpone(*item.change);
        }
        group_use_.touch(item.id);
    });
}

void Table::apply_hits() noexcept {
    const Hold hold{*this};
    drain_hits();
}

void Table::reduce_backlog(SlotIndex::Backlog backlog) noexcept {
    if (backlog == SlotIndex::Backlog::full) {
        apply_hits();
    } else if (const std::unique_lock lock{mutex_, std::try_to_lock}) {
        const InsideCache inside;
        drain_hits();
    }
}

EvictionResult Table::evict(const EvictionRequest& request) {
    using Next = EvictionResult::Next;
    Hold hold{*this};
    hold.keeps_buffers = request.keeps_buffers;
    drain_hits();

    // This much comes free with no eviction, if the writer is left to work.
    const bool writer_can_help = counts_.index_bytes > 0 && !writes_.failure();
    const std::uint64_t coming_bytes = outdated_bytes_ + (writer_can_help ? counts_.index_bytes : 0);

    // Choosing enough victims before evicting any keeps a request that cannot fit from emptying the cache.
    std::size_t steps = steps_per_eviction;
    for (; request.all_or_nothing && order_.chosen_bytes() + coming_bytes < request.bytes; --steps) {
        if (steps == 0) {
            return {};
        }
        if (!order_.choose_one()) {
            return {.next = Next::await_pins,
                    .missing_bytes = request.bytes - order_.chosen_bytes() - coming_bytes};
        }
    }

    EvictionResult result;
    Item* victim = nullptr;
    for (steps = steps_per_eviction; result.evicted_bytes < request.bytes; --steps) {
        const EvictionOrder::Search search = order_.next_victim(request.skip, steps);
        victim = search.victim;
        if (search.unfinished || steps == 0) {
            return result;
        }
        if (victim == nullptr || victim->is_unwritten() ||
            (victim->prefetch_job == request.prefetch_job && order_.is_expected(*victim))) {
            break;
        }
        const std::size_t bytes = victim->entry.bytes;
        result.evicted_bytes += evict(hold, *victim) ? bytes : 0;
    }

    // A victim that had to be passed over is written soon too, so that the order is kept as well as it can
    // be.
    Item* const unwritten = victim != nullptr && victim->is_unwritten() ? victim : order_.first_unwritten();
    const bool is_short = result.evicted_bytes < request.bytes;
    if (unwritten != nullptr && (is_short || request.skip != Skip::nothing)) {
        writes_.hurry(*unwritten->change);
    }
    if (result.evicted_bytes == 0) {
        result.next =
            unwritten != nullptr || coming_bytes >= request.bytes ? Next::await_writes : Next::await_pins;
    }
    if (result.next == Next::await_writes) {
        writes_.hurry_all();
    }
    return result;
}

void Table::evict_group(std::string_view group) {
    Hold hold{*this};
    require_open();
    walk(hold, group, [this](Hold& current, const Contents& contents) {
        if (contents.item != nullptr) {
            drain_hits();
            order_.dismiss(*contents.item);
            settle(current, *contents.item);
        }
    });
    writes_.hurry_all();
}

void Table::set_victim_rule(VictimRule rule) noexcept {
    const Hold hold{*this};
    victim_rule_ = rule;
    order_.keep_choices(rule != VictimRule::normal);
}

bool Table::is_full_for(const CacheId& id) {
    if (max_items_ == unlimited) {
        return false;
    }
    const Hold hold{*this};
    return counts_.items >= max_items_ && find(id).item == nullptr;
}

void Table::release_group(std::string_view group) {
    const Hold hold{*this};
    require_open();
    drain_hits();
    group_use_.release(group, writes_.size() > 0);
}

}  // namespace datacache::detail
