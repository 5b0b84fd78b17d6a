#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <string_view>

#include <datacache/export.hpp>

namespace datacache {

/// Which item of the lowest priority leaves memory first.
enum class Eviction : std::uint8_t {
    lru,       ///< The least recently used.
    fifo,      ///< The first added.
    lfu,       ///< The least often used, with dynamic ageing.
    size,      ///< The largest.
    none,      ///< None: a full cache fails allocations.
    adaptive,  ///< By recency or by reuse distance, whichever has been winning.
};

[[nodiscard]] DATACACHE_API std::string_view to_string(Eviction eviction) noexcept;

/// A resident item, as a policy sees it. Its address is stable while the policy holds it.
struct EvictionEntry {
    std::uint64_t key = 0;  ///< The id's hash. Two entries may, very rarely, share one.
    std::size_t bytes = 0;

    /// Read ahead, and not asked for yet. Cleared after the `on_hit` that reports its first use.
    bool prefetched = false;

    /// The policy's own, so that it needs no allocation and no look-up for each entry.
    alignas(8) std::array<std::byte, 40> storage{};
};

/// Orders the items of one priority; the cache makes one policy for each.
/// It runs under the cache's lock: it needs no locking, must be quick, and must not call the cache.
class DATACACHE_API EvictionPolicy {
public:
    virtual ~EvictionPolicy() = default;

    /// An item became resident. If this throws, the policy must not hold the entry, which is evicted first.
    virtual void on_add(EvictionEntry& entry) = 0;

    /// The item was used `count` times since the policy last heard of it. Hits are reported late, but
    /// before any other call, in the order of each item's latest use.
    virtual void on_hit(EvictionEntry& entry, std::uint32_t count) noexcept = 0;

    /// The item was removed or replaced.
    virtual void on_remove(EvictionEntry& entry) noexcept = 0;

    /// Lets go of the next victim and returns it, or null to evict nothing. A victim that is pinned or
    /// unwritten leaves memory as soon as it can; if it is used before that, it comes back through `on_add`.
    [[nodiscard]] virtual EvictionEntry* evict() noexcept = 0;

    /// The most memory that the policy allocates, history included, for each entry that it holds.
    /// Asked once, and counted against the budget with every item.
    [[nodiscard]] virtual std::size_t bytes_per_entry() const noexcept { return 0; }
};

using EvictionPolicyFactory = std::function<std::unique_ptr<EvictionPolicy>()>;

/// A built-in policy, for one that builds on it.
[[nodiscard]] DATACACHE_API std::unique_ptr<EvictionPolicy> make_eviction_policy(Eviction eviction);

}  // namespace datacache
