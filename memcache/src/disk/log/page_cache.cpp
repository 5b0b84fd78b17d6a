#include "memcache/src/disk/log/page_cache.hpp"

#include <utility>

namespace datacache::disk {
namespace {

constexpr std::size_t cached_page_bytes = run_page_bytes + 72;
constexpr std::size_t max_cached_pages = 16 << 10;

}  // namespace

RunPage PageCache::find(std::uint64_t owner, std::uint64_t position) const {
    const std::lock_guard lock{mutex_};
    if (slots_.empty()) {
        return nullptr;
    }
    const Slot& slot = slots_[slot_of(owner, position)];
    return slot.owner == owner && slot.position == position ? slot.page : nullptr;
}

void PageCache::insert(std::uint64_t owner, std::uint64_t position, RunPage page) {
    const std::lock_guard lock{mutex_};
    if (capacity_ == 0) {
        return;
    }

    std::size_t added = (capacity_ - slots_.size()) * sizeof(Slot);
    slots_.resize(capacity_);
    Slot& slot = slots_[slot_of(owner, position)];
    added += slot.page ? 0 : cached_page_bytes;
    slot = {owner, position, std::move(page)};
    bytes_ += added;
    *gauge_ += added;
}

void PageCache::set_capacity(std::size_t bytes) {
    const std::size_t capacity = std::min(bytes / (cached_page_bytes + sizeof(Slot)), max_cached_pages);
    const std::lock_guard lock{mutex_};
    if (std::exchange(capacity_, capacity) != capacity) {
        drop_slots();
    }
}

void PageCache::clear() {
    const std::lock_guard lock{mutex_};
    drop_slots();
}

std::size_t PageCache::slot_of(std::uint64_t owner, std::uint64_t position) const noexcept {
    constexpr std::uint64_t scatter = 2'654'435'761;
    return at_most((owner * scatter + position / run_page_bytes) % slots_.size(), slots_.size());
}

void PageCache::drop_slots() noexcept {
    slots_ = std::vector<Slot>{};
    *gauge_ -= std::exchange(bytes_, 0);
}

}  // namespace datacache::disk
