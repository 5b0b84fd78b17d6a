#include "platform/src/memory/sources.hpp"

namespace datacache {

std::shared_ptr<MemorySource> default_memory_source() {
    std::shared_ptr<MemorySource> source = platform::make_jemalloc_source();
    if (!source) {
        source = platform::make_system_source();
    }

    // Carving spends address space, which a 32-bit process cannot spare.
    return sizeof(void*) < 8 ? source : platform::make_carving_source(source);
}

}  // namespace datacache
