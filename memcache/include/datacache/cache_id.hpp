#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <functional>
#include <memory>
#include <string>
#include <string_view>

#include <datacache/export.hpp>

namespace datacache {

/// How long a persistent item stays on disk.
enum class Persistence : std::uint8_t {
    temporary,  ///< Until the cache closes.
    permanent,  ///< Across restarts, until the quota needs its space.
    eternal,    ///< Until the caller removes it, or the expiry that the caller set.
};

[[nodiscard]] DATACACHE_API std::string_view to_string(Persistence persistence) noexcept;

/// An item's name. Ids that differ in group, item or persistence are different items.
/// Immutable, and cheap to copy: keep one rather than make it again for each `get`.
class DATACACHE_API CacheId {
public:
    static constexpr std::size_t max_part_bytes = 16 << 10;

    /// Both parts are arbitrary bytes. Throws Error (invalid_argument) if one exceeds `max_part_bytes`.
    CacheId(std::string_view group, std::string_view item, Persistence persistence = Persistence::permanent);
    CacheId() : CacheId{"", ""} {}

    // No move operations: a moved-from id would keep its sizes and lose its bytes.
    CacheId(const CacheId&) noexcept = default;
    CacheId& operator=(const CacheId&) noexcept = default;
    ~CacheId() = default;

    [[nodiscard]] std::string_view group() const noexcept { return {bytes(), group_size_}; }
    [[nodiscard]] std::string_view item() const noexcept { return {bytes() + group_size_, item_size_}; }
    [[nodiscard]] Persistence persistence() const noexcept { return persistence_; }

    /// Covers all three parts, and is the same on every machine and in every release.
    [[nodiscard]] std::uint64_t hash() const noexcept { return hash_; }

    /// Memory that the id keeps outside itself.
    [[nodiscard]] std::size_t heap_bytes() const noexcept { return long_ ? size() : 0; }

    friend bool operator==(const CacheId& a, const CacheId& b) noexcept {
        // All of `short_`, which is zero past the id: a comparison of fixed length needs no call.
        return a.hash_ == b.hash_ && a.group_size_ == b.group_size_ && a.item_size_ == b.item_size_ &&
               a.persistence_ == b.persistence_ &&
               std::memcmp(a.short_.data(), b.short_.data(), a.short_.size()) == 0 &&
               (a.size() <= a.short_.size() || a.long_ == b.long_ || *a.long_ == *b.long_);
    }

private:
    [[nodiscard]] std::size_t size() const noexcept { return std::size_t{group_size_} + item_size_; }
    [[nodiscard]] const char* bytes() const noexcept {
        return size() <= short_.size() ? short_.data() : long_->data();
    }

    std::uint64_t hash_ = 0;
    std::uint16_t group_size_ = 0;
    std::uint16_t item_size_ = 0;
    Persistence persistence_;
    std::array<char, 35> short_{};  // Short ids compare without a second cache miss.
    std::shared_ptr<const std::string> long_;
};

/// "group/item", for messages: control characters are escaped, and long parts are cut.
[[nodiscard]] DATACACHE_API std::string to_string(const CacheId& id);

}  // namespace datacache

template <>
struct std::hash<datacache::CacheId> {
    std::size_t operator()(const datacache::CacheId& id) const noexcept {
        return std::hash<std::uint64_t>{}(id.hash());
    }
};
