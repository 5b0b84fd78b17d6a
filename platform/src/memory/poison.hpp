#pragma once

#include <cstddef>

// Weak, so that a program built with AddressSanitizer has its buffers poisoned even if the library was not.
extern "C" {
[[gnu::weak, gnu::visibility("default")]] void __asan_poison_memory_region(const volatile void*, std::size_t);
[[gnu::weak, gnu::visibility("default")]] void __asan_unpoison_memory_region(const volatile void*,
                                                                             std::size_t);
}

namespace datacache::platform {

/// Under AddressSanitizer, any use of this memory is reported until it is unpoisoned or freed.
inline void poison(const void* memory, std::size_t bytes) noexcept {
    if (__asan_poison_memory_region != nullptr) {
        __asan_poison_memory_region(memory, bytes);
    }
}

inline void unpoison(const void* memory, std::size_t bytes) noexcept {
    if (__asan_unpoison_memory_region != nullptr) {
        __asan_unpoison_memory_region(memory, bytes);
    }
}

}  // namespace datacache::platform
