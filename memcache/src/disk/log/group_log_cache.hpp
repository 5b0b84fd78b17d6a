#pragma once

#include <cstddef>
#include <list>
#include <memory>
#include <mutex>
#include <string_view>
#include <unordered_map>

#include "memcache/src/disk/log/group_log.hpp"

namespace datacache::disk {

/// The logs of the groups that were used last, and their open segments. A GroupLog that anyone holds stays,
/// so a folder never has two. Thread-safe.
class GroupLogCache {
public:
    explicit GroupLogCache(Context& context) noexcept : context_{&context}, segments_{context} {}

    [[nodiscard]] std::shared_ptr<GroupLog> log_of(const Folder& folder);

    /// How many segments it keeps open.
    [[nodiscard]] std::size_t capacity() const { return segments_.capacity(); }
    void set_capacity(std::size_t bytes);

    /// Drops all that can go.
    void trim();

    /// The files under this path have all been replaced.
    void forget(std::string_view path);

    [[nodiscard]] bool is_settled() const { return segments_.is_settled(); }

private:
    using Logs = std::list<std::shared_ptr<GroupLog>>;

    void evict_down_to(std::size_t count) noexcept;

    Context* context_;
    LogCache segments_;

    std::mutex mutex_;                                              // No I/O happens under it.
    Logs logs_;                                                     // The most recently used first.
    std::unordered_map<std::string_view, Logs::iterator> by_path_;  // The keys are in the logs.
};

}  // namespace datacache::disk
