#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace datacache::eviction {

/// Remembers when keys that have left were last used, in eight bytes each. A key overwrites whichever held
/// its slot, so memories fade rather than end at a fixed age: some of even a very long loop is recognised.
class GhostTable {
public:
    /// The most that the table takes for each entry that `fit` was told of, beyond its smallest size.
    static constexpr std::size_t bytes_per_entry = 96;

    void remember(std::uint64_t key, std::uint64_t last_use) noexcept;

    /// 0 if the key is forgotten. Rarely, another key's time.
    [[nodiscard]] std::uint64_t recall(std::uint64_t key, std::uint64_t now) const noexcept;

    /// Grows or shrinks to suit a cache of this many entries. Amortised O(1). May throw std::bad_alloc.
    void fit(std::size_t entries);

private:
    struct Slot {
        std::uint32_t fingerprint = 0;  ///< 0: empty.
        std::uint32_t last_use = 0;     ///< The low bits.
    };

    [[nodiscard]] std::size_t index_of(std::uint32_t fingerprint) const noexcept;

    std::vector<Slot> slots_;
};

}  // namespace datacache::eviction
