#pragma once

#include <cstddef>
#include <cstdint>

#include <boost/intrusive/list.hpp>

#include <datacache/eviction.hpp>

// A shadow plays a policy on keys alone, to learn what it would hold and when it would hit.

namespace datacache::eviction {

using KeyHook = boost::intrusive::list_member_hook<boost::intrusive::link_mode<boost::intrusive::safe_link>>;

/// A key that the cache or a shadow holds.
struct TrackedKey {
    enum class Place : std::uint8_t { in_use, erased, given_up };

    std::uint64_t key = 0;
    std::uint64_t last_use = 0;            ///< By a clock that counts uses. 0: never.
    std::size_t bytes = 0;                 ///< Changes only while no shadow holds the key.
    TrackedKey* next_in_bucket = nullptr;  ///< The KeyTable's own.
    KeyHook in_lru;
    KeyHook in_lirs;
    Place place = Place::in_use;  ///< The KeyTable's own.
    bool hot = false;             ///< In LIRS's protected set.

    // While the cache holds it. These do not fit in the entry's own storage.
    bool listed_cold = false;
    bool waiting = false;  ///< Read ahead, and not used yet.
    std::uint32_t waiting_since = 0;
    EvictionEntry* entry = nullptr;
};

/// Keys in order of arrival, and the sum of their sizes.
template <KeyHook TrackedKey::* hook>
class KeyQueue {
public:
    [[nodiscard]] bool empty() const noexcept { return keys_.empty(); }
    [[nodiscard]] std::uint64_t bytes() const noexcept { return bytes_; }
    [[nodiscard]] const TrackedKey& oldest() const noexcept { return keys_.front(); }

    void push(TrackedKey& key) noexcept {
        keys_.push_back(key);
        bytes_ += key.bytes;
    }

    /// Does nothing if the key is in no queue of this kind.
    void remove(TrackedKey& key) noexcept {
        if ((key.*hook).is_linked()) {
            keys_.erase(keys_.iterator_to(key));
            bytes_ -= key.bytes;
        }
    }

    TrackedKey& pop() noexcept {
        TrackedKey& key = keys_.front();
        remove(key);
        return key;
    }

private:
    boost::intrusive::list<TrackedKey, boost::intrusive::member_hook<TrackedKey, KeyHook, hook>> keys_;
    std::uint64_t bytes_ = 0;
};

using LruShadow = KeyQueue<&TrackedKey::in_lru>;

/// LIRS (Jiang and Zhang, 2002). The keys with the shortest reuse distances are hot, and have nearly all the
/// room; the cold ones pass through the rest. Times of last use stand in for the paper's stack.
class LirsShadow {
public:
    [[nodiscard]] std::uint64_t bytes() const noexcept { return hot_.bytes() + cold_.bytes(); }
    [[nodiscard]] std::uint64_t hot_bytes() const noexcept { return hot_.bytes(); }

    /// Whether the key, used again now, has come round while some hot key has not.
    [[nodiscard]] bool outranks_oldest(const TrackedKey& key) const noexcept {
        return !hot_.empty() && key.last_use > hot_.oldest().last_use;
    }

    /// A key that has not earned a place among the hot ones still gets one that is vacant.
    void push(TrackedKey& key, bool has_earned_place, std::uint64_t hot_limit) noexcept {
        key.hot = key.bytes + (has_earned_place ? 0 : hot_.bytes()) <= hot_limit;
        queue_of(key).push(key);
    }

    void remove(TrackedKey& key) noexcept {
        queue_of(key).remove(key);
        key.hot = false;
    }

    /// Turns the oldest hot key cold and returns it. There must be one.
    [[nodiscard]] TrackedKey& cool() noexcept {
        TrackedKey& key = hot_.pop();
        key.hot = false;
        cold_.push(key);
        return key;
    }

    /// Evicts a key, of which there must be one.
    TrackedKey& pop() noexcept {
        TrackedKey& key = cold_.empty() ? hot_.pop() : cold_.pop();
        key.hot = false;
        return key;
    }

private:
    using Queue = KeyQueue<&TrackedKey::in_lirs>;

    [[nodiscard]] Queue& queue_of(const TrackedKey& key) noexcept { return key.hot ? hot_ : cold_; }

    Queue hot_;
    Queue cold_;
};

}  // namespace datacache::eviction
