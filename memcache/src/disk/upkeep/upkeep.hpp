#pragma once

#include <chrono>
#include <functional>
#include <optional>

#include "memcache/src/disk/upkeep/sweeper.hpp"

namespace datacache::disk {

/// Chooses the next piece of background work. It needs Context::change_mutex.
class Upkeep {
public:
    Upkeep(Context& context, Layouts& layouts, Condemned& condemned, Scanner& scanner,
           Sweeper& sweeper) noexcept
        : context_{&context},
          layouts_{&layouts},
          condemned_{&condemned},
          scanner_{&scanner},
          sweeper_{&sweeper} {}

    /// See Store::maintain.
    std::optional<std::chrono::milliseconds> step();

    /// See Store::sweep. It is called without the mutex, and takes it through `begin_step` for each step.
    void sweep(const std::function<ChangeLock()>& begin_step);

    /// Saves when groups and blocks were last used.
    void save_uses();

private:
    void run_timers();
    void save_group_uses();

    Context* context_;
    Layouts* layouts_;
    Condemned* condemned_;
    Scanner* scanner_;
    Sweeper* sweeper_;
    Due save_due_ = never;
};

}  // namespace datacache::disk
