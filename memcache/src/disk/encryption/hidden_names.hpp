#pragma once

#include <memory>
#include <string>
#include <string_view>
#include <utility>

#include <datacache/cache_id.hpp>
#include <datacache/cipher.hpp>

namespace datacache::disk {

/// The names under which an encrypted directory keeps groups and items: 16 bytes of an HMAC each.
/// Thread-safe.
class HiddenNames {
public:
    explicit HiddenNames(std::shared_ptr<const Cipher> data_key) noexcept : data_key_{std::move(data_key)} {}

    [[nodiscard]] std::string group(std::string_view name) const;

    /// An item's name depends on its group, so equal names in two groups cannot be matched. It allocates
    /// nothing through `operator new`.
    [[nodiscard]] CacheId id(const CacheId& id) const;

    /// As `id`, with an empty item, for half the work.
    [[nodiscard]] CacheId group_only(std::string_view name, Persistence persistence) const;

private:
    std::shared_ptr<const Cipher> data_key_;
};

}  // namespace datacache::disk
