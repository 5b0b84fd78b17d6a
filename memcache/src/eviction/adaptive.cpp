#include <algorithm>
#include <cstdlib>
#include <limits>
#include <utility>

#include "memcache/src/eviction/entry_node.hpp"
#include "memcache/src/eviction/ghost_table.hpp"
#include "memcache/src/eviction/key_table.hpp"
#include "memcache/src/eviction/policies.hpp"
#include "memcache/src/eviction/shadows.hpp"

namespace datacache::eviction {
namespace {

/// The cache's smallest recent size, at which the protected set is capped. Evictions come in bursts (for a
/// large item, a batch of reads, the low mark), and only what outlasts them is worth protecting.
class LowWater {
public:
    [[nodiscard]] std::uint64_t bytes() const noexcept { return std::min(this_period_, last_period_); }

    void on_eviction(std::uint64_t bytes_left) noexcept { this_period_ = std::min(this_period_, bytes_left); }

    /// A period lasts until as many entries have arrived as the cache holds.
    void on_arrival(std::size_t entries) noexcept {
        if (++arrivals_ >= entries) {
            arrivals_ = 0;
            last_period_ = std::exchange(this_period_, no_evictions);
        }
    }

private:
    static constexpr std::uint64_t no_evictions = std::numeric_limits<std::uint64_t>::max();

    std::uint64_t this_period_ = no_evictions;
    std::uint64_t last_period_ = no_evictions;
    std::size_t arrivals_ = 0;
};

/// Which shadow to follow.
class Score {
public:
    [[nodiscard]] bool favours_lirs() const noexcept { return favours_lirs_; }

    void record(bool lirs_hit, bool lru_hit, std::size_t entries) noexcept {
        // The lead is capped, so that an old winner is overtaken soon after the pattern changes. It takes a
        // clear one to change over, since following the wrong shadow for a moment can cost a cache-full of
        // hits.
        const auto cap = static_cast<std::int64_t>(entries / 3 + 4);
        lirs_lead_ = std::clamp(lirs_lead_ + int{lirs_hit} - int{lru_hit}, -cap, cap);
        if (std::abs(lirs_lead_) > cap / 2) {
            favours_lirs_ = lirs_lead_ > 0;
        }
    }

private:
    std::int64_t lirs_lead_ = 0;  ///< In hits.
    bool favours_lirs_ = true;    ///< A loop can gain only if its first pass is already protected.
};

/// Plays LRU and LIRS as shadows of the cache's own size, and evicts as the one that has lately hit more.
/// An entry that was read ahead stays out of all that, and is kept, until its first use.
class AdaptivePolicy final : public EvictionPolicy {
public:
    void on_add(EvictionEntry& entry) override {
        ghosts_.grow_for(entries_ + 1);
        TrackedKey& key = track(entry.key);
        key.entry = &entry;
        ++entries_;

        Node& node = create_node<Node>(entry);
        node.key = &key;
        if (entry.prefetched) {
            wait_for_use(node);
            limit_history();
        } else {
            first_use(node);
        }
        compact_keys();
    }

    void on_hit(EvictionEntry& entry, std::uint32_t /*count*/) noexcept override {
        Node& node = node_of<Node>(entry);
        if (node.key->waiting) {
            unlink(node);
            first_use(node);
        } else {
            used_.splice(used_.end(), used_, used_.iterator_to(node));
            use(node);
        }
        compact_keys();
    }

    void on_remove(EvictionEntry& entry) noexcept override {
        // The shadows would have lost it too.
        Node& node = node_of<Node>(entry);
        lru_.remove(*node.key);
        lirs_.remove(*node.key);
        let_go(node);
    }

    EvictionEntry* evict() noexcept override {
        if (entries_ == 0) {
            return nullptr;
        }
        Node& victim = choose_victim();
        EvictionEntry& entry = entry_of(victim);
        let_go(victim);
        low_water_.on_eviction(used_bytes_);
        return &entry;
    }

    [[nodiscard]] std::size_t bytes_per_entry() const noexcept override {
        // The spare bytes cover the tables' directories, and history that `max_steps` has left for later
        // calls.
        constexpr std::size_t spare_bytes = 28;
        constexpr std::size_t key_bytes =
            sizeof(TrackedKey) + KeyTable::buckets_per_key * sizeof(void*) + spare_bytes;
        return keys_per_entry * key_bytes + GhostTable::bytes_per_entry;
    }

private:
    static constexpr std::size_t keys_per_entry = 2;
    static constexpr std::size_t spare_entries = 4;  ///< The history that a nearly empty cache may keep.

    /// The most keys that one loop moves in one call. One huge entry, or a burst of evictions, can put most
    /// of a shadow over its limit; the following calls then catch up.
    static constexpr int max_steps = 256;

    /// Uses of a key that are fewer than this apart are one visit, and no sign that it will be wanted again.
    static constexpr std::size_t longest_burst = 4;

    // Unchecked hooks: the policy must not touch its entries when it is destroyed, as they may be gone.
    using EntryHook =
        boost::intrusive::list_member_hook<boost::intrusive::link_mode<boost::intrusive::normal_link>>;

    struct Node {
        EntryHook in_order;  ///< In `used_` or `waiting_`.
        EntryHook in_cold;
        TrackedKey* key = nullptr;
    };

    template <EntryHook Node::* hook>
    using EntryList = boost::intrusive::list<Node, boost::intrusive::member_hook<Node, EntryHook, hook>>;

    [[nodiscard]] Node& choose_victim() noexcept {
        if (!waiting_.empty() && (used_.empty() || is_abandoned(waiting_.front()))) {
            return waiting_.front();
        }

        return score_.favours_lirs() && !cold_.empty() ? cold_.front() : used_.front();
    }

    /// Whether the cache could have been filled twice over since the entry was read ahead.
    [[nodiscard]] bool is_abandoned(const Node& node) const noexcept {
        return static_cast<std::uint32_t>(first_uses_ - node.key->waiting_since) / 2 > entries_;
    }

    TrackedKey& track(std::uint64_t hash) {
        // Of two entries with one hash, the second borrows the next.
        for (;; ++hash) {
            TrackedKey* key = keys_.find(hash);
            if (key == nullptr) {
                key = &keys_.insert(hash);
                key->last_use = ghosts_.recall(hash, now_);
            }
            if (key->entry == nullptr) {
                return *key;
            }
        }
    }

    void wait_for_use(Node& node) noexcept {
        node.key->waiting = true;
        node.key->waiting_since = first_uses_;
        waiting_.push_back(node);
    }

    void first_use(Node& node) noexcept {
        ++first_uses_;
        low_water_.on_arrival(entries_);
        used_.push_back(node);
        used_bytes_ += weight_of(node);
        use(node);
    }

    /// Plays a use of the entry on both shadows.
    void use(Node& node) noexcept {
        TrackedKey& key = *node.key;
        score_.record(key.in_lirs.is_linked(), key.in_lru.is_linked(), entries_);

        const std::uint64_t hot_limit = std::min(low_water_.bytes(), used_bytes_ - used_bytes_ / 100);
        const bool stays_hot = key.hot;
        const bool is_reuse = now_ - key.last_use >= std::min(longest_burst, 1 + entries_ / 16);
        lru_.remove(key);
        lirs_.remove(key);

        key.bytes = weight_of(node);
        lru_.push(key);
        lirs_.push(key, stays_hot || (is_reuse && lirs_.outranks_oldest(key)), hot_limit);
        key.last_use = ++now_;

        leave_cold(node);
        settle(key);
        for (int step = 0; step < max_steps && lirs_.hot_bytes() > hot_limit; ++step) {
            settle(lirs_.cool());
        }
        for (int step = 0; step < max_steps && lirs_.bytes() > used_bytes_; ++step) {
            settle(lirs_.pop());
        }
        for (int step = 0; step < max_steps && lru_.bytes() > used_bytes_; ++step) {
            settle(lru_.pop());
        }
        limit_history();
    }

    /// Follows up a change in who holds the key.
    void settle(TrackedKey& key) noexcept {
        if (key.entry != nullptr) {
            Node& node = node_of<Node>(*key.entry);
            if (!key.hot && !key.waiting && !key.listed_cold) {
                key.listed_cold = true;
                cold_.push_back(node);
            }
        } else if (!key.in_lru.is_linked() && !key.in_lirs.is_linked()) {
            if (key.last_use != 0) {
                ghosts_.remember(key.key, key.last_use);
            }
            keys_.erase(key);
        }
    }

    void leave_cold(Node& node) noexcept {
        if (std::exchange(node.key->listed_cold, false)) {
            cold_.erase(cold_.iterator_to(node));
        }
    }

    void unlink(Node& node) noexcept {
        if (std::exchange(node.key->waiting, false)) {
            waiting_.erase(waiting_.iterator_to(node));
        } else {
            used_.erase(used_.iterator_to(node));
            used_bytes_ -= weight_of(node);
            leave_cold(node);
        }
    }

    void let_go(Node& node) noexcept {
        unlink(node);
        --entries_;
        node.key->entry = nullptr;
        settle(*node.key);
        limit_history();
        ghosts_.shrink_for(entries_);
        compact_keys();
    }

    /// This moves keys, so it comes last in a call, when nothing else refers to one.
    void compact_keys() noexcept {
        keys_.compact([](TrackedKey& key) noexcept {
            if (key.entry != nullptr) {
                node_of<Node>(*key.entry).key = &key;
            }
        });
    }

    /// Keeps the promise of `bytes_per_entry`, as entries leave or small ones crowd the shadows.
    void limit_history() noexcept {
        for (int step = 0; step < max_steps && keys_.size() > keys_per_entry * (entries_ + spare_entries);
             ++step) {
            settle(lirs_.bytes() > lru_.bytes() ? lirs_.pop() : lru_.pop());
        }
    }

    [[nodiscard]] static std::size_t weight_of(Node& node) noexcept {
        return std::max<std::size_t>(entry_of(node).bytes, 1);
    }

    // First, since the shadows run through its keys.
    KeyTable keys_;
    GhostTable ghosts_;
    LruShadow lru_;
    LirsShadow lirs_;
    Score score_;

    EntryList<&Node::in_order> waiting_;  ///< Read ahead, and not used yet.
    EntryList<&Node::in_order> used_;     ///< The rest, in LRU's order of eviction.
    EntryList<&Node::in_cold> cold_;      ///< Those of `used_` that are not hot, in LIRS's.

    std::size_t entries_ = 0;
    std::uint64_t used_bytes_ = 0;
    LowWater low_water_;
    std::uint64_t now_ = 0;
    std::uint32_t first_uses_ = 0;
};

}  // namespace

std::unique_ptr<EvictionPolicy> make_adaptive() {
    return std::make_unique<AdaptivePolicy>();
}

}  // namespace datacache::eviction
