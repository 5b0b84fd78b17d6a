#pragma once

namespace datacache::detail {

/// Marks this thread as running the cache's own code, perhaps under one of its locks, which a
/// std::new_handler must not enter again.
class InsideCache {
public:
    InsideCache() noexcept { ++depth; }
    ~InsideCache() { --depth; }

    InsideCache(const InsideCache&) = delete;
    InsideCache& operator=(const InsideCache&) = delete;

    [[nodiscard]] static bool now() noexcept { return depth > 0; }

private:
    static inline constinit thread_local int depth = 0;
};

}  // namespace datacache::detail
