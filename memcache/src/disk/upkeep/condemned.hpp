#pragma once

#include <atomic>
#include <cstdint>
#include <mutex>
#include <optional>
#include <vector>

#include "memcache/src/disk/layouts/layouts.hpp"

namespace datacache::disk {

/// Records that were found damaged or expired, and wait to be erased, so that the read that found them need
/// not. Each is counted once. Thread-safe.
class Condemned {
public:
    enum class Cause : std::uint8_t { damage, expiry };

    Condemned(Context& context, Layouts& layouts) noexcept : context_{&context}, layouts_{&layouts} {}

    /// A record whose header is damaged has no origin.
    void add(const CacheId& id, const std::optional<Origin>& origin, Cause cause);

    /// For a header that was read a while ago, whose record may have been replaced since. Returns false if it
    /// has.
    bool add_if_current(const RecordHeader& header, Cause cause);
    [[nodiscard]] bool contains(const CacheId& id, const std::optional<Origin>& origin) const;

    /// Erases those that have not been replaced since.
    void erase_all();

private:
    struct Entry {
        CacheId id;
        std::optional<Origin> origin;

        friend bool operator==(const Entry&, const Entry&) = default;
    };

    Context* context_;
    Layouts* layouts_;
    std::atomic<bool> is_empty_{true};
    mutable std::mutex mutex_;  // No I/O happens under it.
    std::vector<Entry> entries_;
};

}  // namespace datacache::disk
