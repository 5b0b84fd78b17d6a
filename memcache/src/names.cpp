// The names of the public enumerators.

#include <algorithm>
#include <array>

#include <datacache/cache_id.hpp>
#include <datacache/element_type.hpp>
#include <datacache/eviction.hpp>
#include <datacache/io.hpp>
#include <datacache/item.hpp>
#include <datacache/item_group.hpp>

namespace datacache {
namespace {

using namespace std::string_view_literals;

constexpr std::array array_names{"byte[]"sv,   "int8[]"sv,    "int16[]"sv,  "int32[]"sv,
                                 "int64[]"sv,  "uint8[]"sv,   "uint16[]"sv, "uint32[]"sv,
                                 "uint64[]"sv, "float32[]"sv, "float64[]"sv};

template <class Enum, std::size_t count>
std::string_view name_in(const std::array<std::string_view, count>& names, Enum value) noexcept {
    const auto index = static_cast<std::size_t>(value);
    return index < count ? names[index] : "unknown";
}

}  // namespace

std::string_view to_string(Persistence persistence) noexcept {
    return name_in(std::array{"temporary"sv, "permanent"sv, "eternal"sv}, persistence);
}

std::string_view to_string(Priority priority) noexcept {
    return name_in(std::array{"low"sv, "normal"sv, "high"sv}, priority);
}

std::string_view to_string(ItemState state) noexcept {
    return name_in(std::array{"reusable"sv, "owned"sv, "reading"sv, "cached"sv, "queued"sv, "writing"sv,
                              "stored"sv, "retired"sv, "released"sv, "on_disk"sv},
                   state);
}

std::string_view to_string(Compression compression) noexcept {
    return name_in(std::array{"none"sv, "lz4"sv, "zstd"sv}, compression);
}

std::string_view to_string(Eviction eviction) noexcept {
    return name_in(std::array{"lru"sv, "fifo"sv, "lfu"sv, "size"sv, "none"sv, "adaptive"sv}, eviction);
}

std::string_view to_string(Layout layout) noexcept {
    return name_in(std::array{"automatic"sv, "distinct"sv, "common"sv, "blocked"sv}, layout);
}

std::string_view to_string(PageCache page_cache) noexcept {
    return name_in(std::array{"automatic"sv, "use"sv, "bypass"sv}, page_cache);
}

std::string_view array_type_name(ElementType element) noexcept {
    return name_in(array_names, element);
}

std::optional<ElementType> parse_array_type(std::string_view name) noexcept {
    const auto* const found = std::find(array_names.begin(), array_names.end(), name);
    if (found == array_names.end()) {
        return std::nullopt;
    }
    return static_cast<ElementType>(found - array_names.begin());
}

std::size_t element_bytes(ElementType element) noexcept {
    constexpr std::array<std::size_t, array_names.size()> widths{1, 1, 2, 4, 8, 1, 2, 4, 8, 4, 8};
    const auto index = static_cast<std::size_t>(element);
    return index < widths.size() ? widths[index] : 1;
}

}  // namespace datacache
