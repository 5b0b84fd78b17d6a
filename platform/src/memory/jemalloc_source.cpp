// Buffers from a jemalloc arena of the cache's own. The library never links jemalloc, which would replace the
// host's malloc and cannot be loaded by dlopen: these weak symbols are null unless the program links it.

#include <sys/types.h>

#include <array>
#include <bit>
#include <cstdio>

#include "platform/internal/pages.hpp"
#include "platform/src/memory/sources.hpp"

extern "C" {
[[gnu::weak]] void* mallocx(std::size_t bytes, int flags);
[[gnu::weak]] void dallocx(void* buffer, int flags);
[[gnu::weak]] int mallctl(const char* name, void* old_value, std::size_t* old_size, void* new_value,
                          std::size_t new_size);
}

namespace datacache::platform {
namespace {

// From jemalloc 5's ABI: MALLOCX_TCACHE_NONE, MALLOCX_ARENA and MALLCTL_ARENAS_ALL.
constexpr int no_thread_cache = 1 << 8;
constexpr int arena_shift = 20;
constexpr unsigned all_arenas = 4096;

void control_arena(unsigned arena, const char* command, ssize_t* value = nullptr) noexcept {
    std::array<char, 64> name{};
    std::snprintf(name.data(), name.size(), "arena.%u.%s", arena, command);
    mallctl(name.data(), nullptr, nullptr, value, value != nullptr ? sizeof *value : 0);
}

class JemallocSource final : public MemorySource {
public:
    explicit JemallocSource(unsigned arena) noexcept
        : arena_{arena}, flags_{static_cast<int>((arena + 1) << arena_shift) | no_thread_cache} {
        // The cache has its own pool. What it frees no longer counts against the budget, so it must go now.
        ssize_t at_once = 0;
        control_arena(arena_, "dirty_decay_ms", &at_once);
        control_arena(arena_, "muzzy_decay_ms", &at_once);
    }

    /// Safe because no thread's cache has ever held one of the arena's buffers.
    ~JemallocSource() override { control_arena(arena_, "destroy"); }

    JemallocSource(const JemallocSource&) = delete;
    JemallocSource& operator=(const JemallocSource&) = delete;

    void* allocate(std::size_t bytes) noexcept override {
        void* const buffer = mallocx(bytes, flags_ | std::countr_zero(alignment_for(bytes)));
        if (buffer != nullptr) {
            prefer_huge_pages(buffer, bytes, true);
        }
        return buffer;
    }

    void deallocate(void* buffer, std::size_t bytes) noexcept override {
        // The addresses may next hold a small buffer, which would keep a whole huge page resident.
        prefer_huge_pages(buffer, bytes, false);
        dallocx(buffer, flags_);
    }

    /// All the arenas, since the cache's freed tables and objects lie in the ordinary ones.
    void purge() noexcept override { control_arena(all_arenas, "purge"); }

    [[nodiscard]] std::string_view name() const noexcept override { return "jemalloc"; }

private:
    static std::size_t alignment_for(std::size_t bytes) noexcept {
        if (bytes >= huge_page_bytes) {
            return huge_page_bytes;
        }
        return bytes >= large_bytes ? page_bytes : small_alignment;
    }

    unsigned arena_;
    int flags_;
};

}  // namespace

std::shared_ptr<MemorySource> make_jemalloc_source() {
    if (mallctl == nullptr || mallocx == nullptr || dallocx == nullptr) {
        return nullptr;
    }

    unsigned arena = 0;
    std::size_t size = sizeof arena;
    if (mallctl("arenas.create", &arena, &size, nullptr, 0) != 0) {
        return nullptr;
    }
    return std::make_shared<JemallocSource>(arena);
}

}  // namespace datacache::platform
