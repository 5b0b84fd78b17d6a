#include "memcache/src/eviction/key_table.hpp"

#include <algorithm>
#include <utility>

namespace datacache::eviction {

TrackedKey* KeyTable::find(std::uint64_t key) const noexcept {
    TrackedKey* tracked = size_ != 0 ? buckets_.bucket_of(bucket_hash(key)) : nullptr;
    while (tracked != nullptr && tracked->key != key) {
        tracked = tracked->next_in_bucket;
    }
    return tracked;
}

TrackedKey& KeyTable::insert(std::uint64_t key) {
    buckets_.reserve_minimum();
    if (size_ >= buckets_.size()) {
        link_all(std::exchange(buckets_.grow(), nullptr));
    }

    TrackedKey& tracked = keys_.push_back();
    tracked.key = key;
    link_all(&tracked);
    ++size_;
    return tracked;
}

void KeyTable::erase(TrackedKey& tracked) noexcept {
    link_to(tracked) = tracked.next_in_bucket;
    tracked.next_in_bucket = std::exchange(erased_, &tracked);
    tracked.place = TrackedKey::Place::erased;
    --size_;

    while (buckets_.size() > std::max(buckets_per_key * size_, BucketArray<TrackedKey*>::minimum)) {
        link_all(buckets_.shrink());
    }
}

void KeyTable::compact(void (*moved)(TrackedKey&) noexcept) noexcept {
    // The places from `size_` on are given up. They hold as many keys as there are erased places before them.
    for (std::size_t index = size_; index < keys_.size(); ++index) {
        if (keys_[index].place == TrackedKey::Place::erased) {
            keys_[index].place = TrackedKey::Place::given_up;
        }
    }

    for (std::size_t index = size_; index < keys_.size(); ++index) {
        TrackedKey& from = keys_[index];
        if (from.place == TrackedKey::Place::given_up) {
            continue;
        }
        while (erased_->place == TrackedKey::Place::given_up) {
            erased_ = erased_->next_in_bucket;
        }

        // Assignment leaves the hooks alone.
        TrackedKey& to = *std::exchange(erased_, erased_->next_in_bucket);
        link_to(from) = &to;
        to = from;
        to.in_lru.swap_nodes(from.in_lru);
        to.in_lirs.swap_nodes(from.in_lirs);
        moved(to);
    }

    erased_ = nullptr;
    while (keys_.size() > size_) {
        keys_.pop_back();
    }
}

TrackedKey*& KeyTable::link_to(const TrackedKey& tracked) const noexcept {
    TrackedKey** link = &buckets_.bucket_of(bucket_hash(tracked.key));
    while (*link != &tracked) {
        link = &(*link)->next_in_bucket;
    }
    return *link;
}

void KeyTable::link_all(TrackedKey* chain) noexcept {
    while (chain != nullptr) {
        TrackedKey& tracked = *std::exchange(chain, chain->next_in_bucket);
        tracked.next_in_bucket = std::exchange(buckets_.bucket_of(bucket_hash(tracked.key)), &tracked);
    }
}

}  // namespace datacache::eviction
