// A library that uses the cache, for a program that loads it late.

#include <datacache/datacache.hpp>

/// Adds one to a number that is kept in the directory, and returns it.
extern "C" DATACACHE_API int count_runs(const char* directory) {
    datacache::DataCache cache{{.memory_limit = 8 << 20, .directory = directory}};
    const datacache::CacheId id{"module", "runs"};

    const datacache::Ref<int[]> before = cache.get<int[]>(id);
    datacache::Owned<int[]> runs = cache.alloc<int[]>(1);
    runs[0] = before ? before[0] + 1 : 1;
    cache.add_persistent(id, std::move(runs));

    return cache.get<int[]>(id)[0];
}
