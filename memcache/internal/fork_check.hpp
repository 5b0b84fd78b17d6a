#pragma once

#include <datacache/error.hpp>

#include "platform/internal/process.hpp"

namespace datacache::detail {

/// Tells whether its owner was inherited through fork(). Such an object has lost its threads, and its locks
/// may be held for ever, so the child must neither use nor destroy it.
class ForkCheck {
public:
    [[nodiscard]] bool is_inherited() const noexcept { return count_ != count_now(); }

    /// Throws Error (unsupported).
    void require_own_process() const {
        if (is_inherited()) [[unlikely]] {
            refuse();
        }
    }

private:
    // The count changes only in a new child, which has one thread, so a relaxed load is enough.
    static std::uint32_t count_now() noexcept { return platform::fork_count.load(std::memory_order_relaxed); }

    [[noreturn, gnu::noinline]] static void refuse() {
        throw Error{
            ErrorCode::unsupported,
            "a cache cannot be used after fork(), since its threads stay in the parent: open another"};
    }

    std::uint32_t count_ = (platform::watch_forks(), count_now());
};

}  // namespace datacache::detail
