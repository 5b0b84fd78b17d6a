#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

#include <datacache/datacache.h>
#include <datacache/datacache.hpp>

// Checks what a C caller passes, and translates it. Each throws Error (invalid_argument) for a bad value.

namespace datacache::c {

[[noreturn]] void refuse_argument(const std::string& fault);

template <class T>
T& required(T* pointer, const char* name) {
    if (pointer == nullptr) {
        refuse_argument(std::string{name} + " is null");
    }
    return *pointer;
}

/// Zeroes those of a call's results that are wanted, before anything can fail.
template <class... T>
void clear(T*... results) noexcept {
    ((results != nullptr ? static_cast<void>(*results = T{}) : static_cast<void>(0)), ...);
}

/// The enumerator whose number is `value - first`.
template <class Enum>
[[nodiscard]] Enum to_enum(std::int32_t value, Enum last, const char* name, std::int32_t first = 0) {
    if (value < first || value > first + static_cast<std::int32_t>(last)) {
        refuse_argument(std::to_string(value) + " is not a " + name);
    }
    return static_cast<Enum>(value - first);
}

void read_struct(const void* theirs, void* ours, std::size_t our_size);
void write_struct(const void* ours, std::size_t our_size, void* theirs);

/// The caller's struct, of whatever release, as this one knows it. Null gives the defaults.
/// Throws Error (unsupported) if it sets a field that this release lacks.
template <class Struct>
[[nodiscard]] Struct read_struct(const Struct* theirs) {
    Struct ours{};
    if (theirs != nullptr) {
        read_struct(theirs, &ours, sizeof ours);
    }
    return ours;
}

/// Fills as much as the caller's struct holds, with zero for fields that this release lacks.
template <class Struct>
void write_struct(const Struct& ours, Struct* theirs) {
    write_struct(&ours, sizeof ours, theirs);
}

[[nodiscard]] std::string_view to_bytes(const void* data, std::uint64_t size, const char* name);
[[nodiscard]] CacheId to_id(const datacache_id* id);
[[nodiscard]] ElementType to_element(datacache_element element);
[[nodiscard]] Priority to_priority(datacache_priority priority);
[[nodiscard]] ItemOptions to_item_options(const datacache_item_options* options);
[[nodiscard]] Options to_options(const datacache_options* options);

/// Points into `id`.
[[nodiscard]] datacache_id from_id(const CacheId& id) noexcept;
[[nodiscard]] datacache_element from_element(ElementType element) noexcept;
[[nodiscard]] datacache_priority from_priority(Priority priority) noexcept;

}  // namespace datacache::c
