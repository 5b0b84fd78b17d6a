#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <unordered_map>
#include <vector>

#include <datacache/eviction.hpp>

namespace datacache::testing {

/// Drives a policy as the cache does, with keys and sizes in place of items.
class ModelCache {
public:
    using Keys = std::vector<std::uint64_t>;

    static constexpr std::size_t item_bytes = 1000;

    explicit ModelCache(Eviction eviction) : policy_{make_eviction_policy(eviction)} {}

    [[nodiscard]] bool holds(std::uint64_t key) const { return entries_.contains(key); }
    [[nodiscard]] std::size_t size() const noexcept { return entries_.size(); }
    [[nodiscard]] std::size_t bytes() const noexcept { return bytes_; }

    void add(std::uint64_t key, std::size_t bytes = item_bytes, bool prefetched = false) {
        policy_->on_add(entries_[key] = {.key = key, .bytes = bytes, .prefetched = prefetched});
        bytes_ += bytes;
    }

    void hit(std::uint64_t key, std::uint32_t count = 1) {
        EvictionEntry& entry = entries_.at(key);
        policy_->on_hit(entry, count);
        entry.prefetched = false;
    }

    void remove(std::uint64_t key) {
        policy_->on_remove(entries_.at(key));
        forget(key);
    }

    std::optional<EvictionEntry> evict() {
        const EvictionEntry* const victim = policy_->evict();
        if (victim == nullptr) {
            return std::nullopt;
        }
        const EvictionEntry copy = *victim;
        forget(copy.key);
        return copy;
    }

    /// The victims' keys, in order.
    Keys evict_all() {
        Keys victims;
        while (const std::optional<EvictionEntry> victim = evict()) {
            victims.push_back(victim->key);
        }
        return victims;
    }

    void evict_down_to(std::size_t limit_bytes) {
        while (bytes_ > limit_bytes && evict()) {
        }
    }

    /// Returns whether it was a hit. A miss makes room, and adds the key.
    bool request(std::uint64_t key, std::size_t limit_bytes, std::size_t bytes = item_bytes) {
        if (holds(key)) {
            hit(key);
            return true;
        }
        evict_down_to(limit_bytes - bytes);
        add(key, bytes);
        return false;
    }

private:
    void forget(std::uint64_t key) {
        bytes_ -= entries_.at(key).bytes;
        entries_.erase(key);
    }

    std::unique_ptr<EvictionPolicy> policy_;
    std::unordered_map<std::uint64_t, EvictionEntry> entries_;
    std::size_t bytes_ = 0;
};

}  // namespace datacache::testing
