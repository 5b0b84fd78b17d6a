#include "memcache/internal/interruption.hpp"

#include <utility>

namespace datacache::detail {
namespace {

constinit thread_local Interruptible* innermost_interruptible = nullptr;

}  // namespace

Interruptible::Interruptible(Hook hook) noexcept
    : hook_{hook},
      next_check_{std::chrono::steady_clock::now() + interval},
      outer_{std::exchange(innermost_interruptible, this)} {}

Interruptible::~Interruptible() {
    innermost_interruptible = outer_;
}

bool Interruptible::is_active() noexcept {
    return innermost_interruptible != nullptr;
}

void Interruptible::check() {
    Interruptible* const scope = innermost_interruptible;
    if (scope == nullptr) {
        return;
    }
    if (const auto now = std::chrono::steady_clock::now(); now >= scope->next_check_) {
        scope->next_check_ = now + interval;
        scope->hook_();
    }
}

}  // namespace datacache::detail
