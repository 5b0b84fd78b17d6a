#include "memcache/src/disk/state/index_cache.hpp"

#include <algorithm>
#include <utility>

namespace datacache::disk {
namespace {

constexpr std::size_t cached_page_bytes = run_page_bytes + 72;
constexpr std::size_t max_cached_pages = 16 << 10;
constexpr std::size_t pages_per_set = 8;

}  // namespace

RunPage IndexCache::find(std::uint64_t owner, std::uint64_t position) {
    const std::lock_guard lock{mutex_};
    if (slots_.empty()) {
        return nullptr;
    }

    const std::span<Slot> set = set_of(owner, position);
    const auto found = std::ranges::find_if(
        set, [&](const Slot& slot) { return slot.owner == owner && slot.position == position; });
    if (found == set.end()) {
        return nullptr;
    }
    std::rotate(set.begin(), found, found + 1);
    return set.front().page;
}

void IndexCache::insert(std::uint64_t owner, std::uint64_t position, RunPage page) {
    const std::lock_guard lock{mutex_};
    if (capacity_ == 0) {
        return;
    }

    std::size_t added = (capacity_ - slots_.size()) * sizeof(Slot);
    slots_.resize(capacity_);
    const std::span<Slot> set = set_of(owner, position);
    added += set.back().page ? 0 : cached_page_bytes;
    std::shift_right(set.begin(), set.end(), 1);
    set.front() = {owner, position, std::move(page)};
    bytes_ += added;
    *gauge_ += added;
}

void IndexCache::set_capacity(std::size_t bytes) {
    const std::size_t capacity = std::min(bytes / (cached_page_bytes + sizeof(Slot)), max_cached_pages);
    const std::lock_guard lock{mutex_};
    if (std::exchange(capacity_, capacity) != capacity) {
        drop_slots();
    }
}

void IndexCache::clear() {
    const std::lock_guard lock{mutex_};
    drop_slots();
}

std::span<IndexCache::Slot> IndexCache::set_of(std::uint64_t owner, std::uint64_t position) noexcept {
    constexpr std::uint64_t scatter = 2'654'435'761;
    const std::size_t set_size = std::min(pages_per_set, slots_.size());
    const std::size_t sets = slots_.size() / set_size;
    const std::size_t number = at_most((owner * scatter + position / run_page_bytes) % sets, sets);
    return std::span{slots_}.subspan(number * set_size, set_size);
}

void IndexCache::drop_slots() noexcept {
    slots_ = std::vector<Slot>{};
    *gauge_ -= std::exchange(bytes_, 0);
}

}  // namespace datacache::disk
