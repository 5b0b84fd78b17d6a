// Buffers from mmap and malloc.

#include <malloc.h>

#include <algorithm>
#include <atomic>
#include <cstdlib>
#include <mutex>
#include <set>

#include "platform/internal/pages.hpp"
#include "platform/src/memory/aligned_blocks.hpp"
#include "platform/src/memory/sources.hpp"

namespace datacache::platform {
namespace {

/// Trimming walks the whole heap, so it waits until this much, and this share of what is live, is freed.
constexpr std::size_t min_bytes_between_trims = 2 << 20;
constexpr std::size_t live_share_between_trims = 32;

void* allocate_pages_from_heap(std::size_t bytes) noexcept {
    void* buffer = nullptr;
    return ::posix_memalign(&buffer, MemorySource::page_bytes, bytes) == 0 ? buffer : nullptr;
}

class SystemSource final : public MemorySource {
public:
    explicit SystemSource(std::size_t max_mappings) noexcept : max_mappings_{max_mappings} {}

    void* allocate(std::size_t bytes) noexcept override {
        return bytes < large_bytes ? allocate_small(bytes) : allocate_large(bytes);
    }

    void deallocate(void* buffer, std::size_t bytes) noexcept override {
        if (bytes < large_bytes) {
            deallocate_small(buffer, bytes);
        } else if (forget_unmapped(buffer)) {
            discard_pages(buffer, bytes);
            std::free(buffer);
        } else {
            unmap_pages(buffer, bytes);
            --mappings_;
        }
    }

    void purge() noexcept override {
        freed_small_bytes_ = 0;
#if defined(__GLIBC__)
        // Under another malloc, the first trim sets up glibc's heap, and takes no lock to do so.
        [[maybe_unused]] static const int first_trim = ::malloc_trim(0);
        ::malloc_trim(0);
#elif defined(M_PURGE)
        ::mallopt(M_PURGE, 0);
#endif
    }

    [[nodiscard]] std::string_view name() const noexcept override { return "system"; }

private:
    void* allocate_small(std::size_t bytes) noexcept {
        void* const plain = std::malloc(bytes + block_slack_bytes);
        if (plain == nullptr) {
            return nullptr;
        }
        live_small_bytes_ += bytes;
        return align_block(plain, bytes);
    }

    /// malloc keeps freed memory resident, while the budget that it stood for may go to large buffers.
    void deallocate_small(void* buffer, std::size_t bytes) noexcept {
        std::free(plain_block(buffer, bytes));
        const std::size_t live = live_small_bytes_ -= bytes;
        const std::size_t freed = freed_small_bytes_ += bytes;
        if (freed > std::max(min_bytes_between_trims, live / live_share_between_trims)) {
            purge();
        }
    }

    void* allocate_large(std::size_t bytes) noexcept {
        if (mappings_++ < max_mappings_) {
            if (void* const buffer = map_pages(bytes)) {
                return buffer;
            }
        }
        --mappings_;

        void* const buffer = allocate_pages_from_heap(bytes);
        try {
            if (buffer != nullptr) {
                const std::lock_guard lock{mutex_};
                unmapped_.insert(buffer);
            }
            return buffer;
        } catch (const std::bad_alloc&) {
            std::free(buffer);
            return nullptr;
        }
    }

    bool forget_unmapped(void* buffer) noexcept {
        const std::lock_guard lock{mutex_};
        return unmapped_.erase(buffer) != 0;
    }

    const std::size_t max_mappings_;
    std::atomic<std::size_t> mappings_{0};
    std::atomic<std::size_t> live_small_bytes_{0};
    std::atomic<std::size_t> freed_small_bytes_{0};  // Since the last purge.

    std::mutex mutex_;
    std::set<void*> unmapped_;  // Large buffers that came from malloc.
};

}  // namespace

std::shared_ptr<MemorySource> make_system_source(std::size_t max_mappings) {
    return std::make_shared<SystemSource>(max_mappings);
}

}  // namespace datacache::platform
