#include <datacache/cache_id.hpp>

#include <algorithm>
#include <span>

#include <datacache/error.hpp>

#include "memcache/src/checksum.hpp"

namespace datacache {
namespace {

std::uint16_t checked_size(std::string_view part, const char* role) {
    if (part.size() > CacheId::max_part_bytes) {
        throw Error{ErrorCode::invalid_argument, std::string{"an id's "} + role + " has " +
                                                     std::to_string(part.size()) + " bytes; the limit is " +
                                                     std::to_string(CacheId::max_part_bytes)};
    }
    return static_cast<std::uint16_t>(part.size());
}

void append_printable(std::string& text, std::string_view part) {
    constexpr std::size_t longest = 128;
    constexpr std::string_view digits = "0123456789abcdef";

    for (const char character : part.substr(0, longest)) {
        const auto byte = static_cast<unsigned char>(character);
        if (byte < 0x20 || byte >= 0x7f || character == '\\') {
            text += {'\\', 'x', digits[byte >> 4U], digits[byte & 0xfU]};
        } else {
            text += character;
        }
    }
    if (part.size() > longest) {
        text += "...";
    }
}

}  // namespace

CacheId::CacheId(std::string_view group, std::string_view item, Persistence persistence)
    : group_size_{checked_size(group, "group")},
      item_size_{checked_size(item, "item")},
      persistence_{persistence} {
    if (persistence > Persistence::eternal) {
        throw Error{ErrorCode::invalid_argument, "an id's persistence is temporary, permanent or eternal"};
    }

    if (size() <= short_.size()) {
        std::copy(item.begin(), item.end(), std::copy(group.begin(), group.end(), short_.begin()));
    } else {
        std::string joined;
        joined.reserve(size());
        joined.append(group).append(item);
        long_ = std::make_shared<const std::string>(std::move(joined));
    }

    // The seed tells "ab"/"c" from "a"/"bc".
    const std::uint64_t seed = (std::uint64_t{group_size_} << 8U) | static_cast<std::uint64_t>(persistence);
    hash_ = detail::checksum(std::as_bytes(std::span{bytes(), size()}), seed);
}

std::string to_string(const CacheId& id) {
    std::string text;
    append_printable(text, id.group());
    text += '/';
    append_printable(text, id.item());
    return text;
}

}  // namespace datacache
