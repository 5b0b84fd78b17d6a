#include "memcache/src/disk/encryption/hidden_names.hpp"

#include <algorithm>
#include <array>

namespace datacache::disk {
namespace {

/// Two of these fit inside a CacheId.
constexpr std::size_t hidden_name_bytes = 16;

// The first byte of each message keeps the names of groups and of items apart.
constexpr std::byte group_prefix{'g'};
constexpr std::byte item_prefix{'i'};

std::string_view name_in(const Cipher::Digest& digest) noexcept {
    return {reinterpret_cast<const char*>(digest.data()), hidden_name_bytes};
}

Cipher::Digest group_digest(const Cipher& data_key, std::string_view name) {
    return data_key.mac({&group_prefix, 1}, std::as_bytes(std::span{name}));
}

}  // namespace

std::string HiddenNames::group(std::string_view name) const {
    return std::string{name_in(group_digest(*data_key_, name))};
}

CacheId HiddenNames::group_only(std::string_view name, Persistence persistence) const {
    return {name_in(group_digest(*data_key_, name)), "", persistence};
}

CacheId HiddenNames::id(const CacheId& id) const {
    const Cipher::Digest of_group = group_digest(*data_key_, id.group());
    std::array<std::byte, 1 + hidden_name_bytes> prefix{item_prefix};
    std::copy_n(of_group.data(), hidden_name_bytes, &prefix[1]);
    const Cipher::Digest of_item = data_key_->mac(prefix, std::as_bytes(std::span{id.item()}));
    return {name_in(of_group), name_in(of_item), id.persistence()};
}

}  // namespace datacache::disk
