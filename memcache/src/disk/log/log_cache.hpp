#pragma once

#include <cstddef>
#include <list>
#include <memory>
#include <mutex>
#include <string>
#include <string_view>
#include <unordered_map>

#include "memcache/src/disk/log/log_slot.hpp"

namespace datacache::disk {

/// The slots of the segments that were used last, which bounds their descriptors and memory.
/// A slot that anyone holds stays, so a path never has two. Thread-safe.
class LogCache {
public:
    explicit LogCache(Context& context) noexcept : context_{&context} {}

    [[nodiscard]] std::shared_ptr<LogSlot> slot(const std::string& path, bool durable);

    /// A log whose commit failed stays open. If too many have, this commits one again, or throws its error.
    /// Needs Context::change_mutex.
    void limit_unsettled();

    /// How many slots it keeps.
    [[nodiscard]] std::size_t capacity() const;
    void set_capacity(std::size_t bytes);

    /// Drops every slot that can go.
    void trim();

    /// The files whose paths start so have all been replaced.
    void forget(std::string_view prefix);

    [[nodiscard]] bool is_settled() const;

private:
    using Slots = std::list<std::shared_ptr<LogSlot>>;

    /// The caller closes the files, outside the lock.
    [[nodiscard]] Slots evict_down_to(std::size_t count);

    Context* context_;

    mutable std::mutex mutex_;
    std::size_t capacity_ = 1;
    Slots slots_;                                                    // The most recently used first.
    std::unordered_map<std::string_view, Slots::iterator> by_path_;  // The keys are in the slots.
};

}  // namespace datacache::disk
