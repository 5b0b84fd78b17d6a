#include "platform/internal/pages.hpp"

#include <sys/mman.h>
#include <unistd.h>

#include <cstdint>
#include <limits>

namespace datacache::platform {
namespace {

/// 16 or 64 KiB on some ARM machines.
std::size_t system_page_bytes() noexcept {
    return static_cast<std::size_t>(::sysconf(_SC_PAGESIZE));
}

std::size_t gap_to_multiple(std::uintptr_t value, std::size_t unit) noexcept {
    return (unit - value % unit) % unit;
}

std::byte* map_anywhere(std::size_t bytes) noexcept {
    void* const mapping = ::mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return mapping == MAP_FAILED ? nullptr : static_cast<std::byte*>(mapping);
}

}  // namespace

void* map_pages(std::size_t bytes) noexcept {
    if (bytes < huge_page_bytes) {
        return map_anywhere(bytes);
    }
    if (bytes > std::numeric_limits<std::size_t>::max() - 2 * huge_page_bytes) {
        return nullptr;
    }

    // Map too much, and give back both ends.
    const std::size_t length = bytes + gap_to_multiple(bytes, system_page_bytes());
    std::byte* const mapping = map_anywhere(length + huge_page_bytes);
    if (mapping == nullptr) {
        return nullptr;
    }
    const std::size_t lead = gap_to_multiple(reinterpret_cast<std::uintptr_t>(mapping), huge_page_bytes);
    if (lead > 0) {
        unmap_pages(mapping, lead);
    }
    unmap_pages(mapping + lead + length, huge_page_bytes - lead);

    prefer_huge_pages(mapping + lead, bytes, true);
    return mapping + lead;
}

void unmap_pages(void* buffer, std::size_t bytes) noexcept {
    // Cutting a hole makes one more mapping, which vm.max_map_count may forbid.
    if (::munmap(buffer, bytes) != 0) {
        discard_pages(buffer, bytes);
    }
}

void discard_pages(void* buffer, std::size_t bytes) noexcept {
    const std::size_t page = system_page_bytes();
    const std::size_t lead = gap_to_multiple(reinterpret_cast<std::uintptr_t>(buffer), page);
    if (bytes >= lead + page) {
        ::madvise(static_cast<std::byte*>(buffer) + lead, (bytes - lead) / page * page, MADV_DONTNEED);
    }
}

void discard_from_huge_pages(void* buffer, std::size_t bytes) noexcept {
    // Otherwise the kernel would in time fill the hole, to make a huge page again.
    const std::size_t lead = reinterpret_cast<std::uintptr_t>(buffer) % huge_page_bytes;
    const std::size_t length = lead + bytes + gap_to_multiple(lead + bytes, huge_page_bytes);
    prefer_huge_pages(static_cast<std::byte*>(buffer) - lead, length, false);

#ifdef MADV_COLD
    // This splits a huge page now. Otherwise its discarded part is freed only once memory runs short.
    ::madvise(buffer, bytes, MADV_COLD);
#endif
    discard_pages(buffer, bytes);
}

void prefer_huge_pages(void* buffer, std::size_t bytes, bool prefer) noexcept {
    if (bytes >= huge_page_bytes) {
        ::madvise(buffer, bytes - bytes % huge_page_bytes, prefer ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
    }
}

}  // namespace datacache::platform
