#pragma once

#include <chrono>

#include <datacache/export.hpp>

namespace datacache::detail {

/// Lets a host, such as an interpreter that has signals to handle, end the long waits of one thread.
///
/// While this lives, the thread's waits for memory, for another's read or load, for a prefetch and for a
/// server call `hook` every so often, under no lock. What the hook throws ends the call that was waiting.
class DATACACHE_API Interruptible {
public:
    using Hook = void (*)();

    static constexpr std::chrono::milliseconds interval{50};

    explicit Interruptible(Hook hook) noexcept;
    ~Interruptible();

    Interruptible(const Interruptible&) = delete;
    Interruptible& operator=(const Interruptible&) = delete;

    [[nodiscard]] static bool is_active() noexcept;

    /// Calls this thread's hook, if it has one and `interval` has passed.
    static void check();

private:
    Hook hook_;
    std::chrono::steady_clock::time_point next_check_;
    Interruptible* outer_;
};

}  // namespace datacache::detail
