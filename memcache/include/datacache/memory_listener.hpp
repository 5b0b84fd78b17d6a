#pragma once

#include <cstddef>
#include <functional>
#include <utility>

namespace datacache {

/// Asked to free `bytes` when the cache alone cannot. Returns about how many it freed.
/// It may call the cache, drop its own registration, or throw, which counts as freeing nothing.
using MemoryListener = std::function<std::size_t(std::size_t bytes)>;

/// Keeps something registered until it is dropped. It may outlive its cache.
class [[nodiscard]] Registration {
public:
    Registration() noexcept = default;
    explicit Registration(std::function<void()> end) noexcept : end_{std::move(end)} {}
    Registration(Registration&& other) noexcept : end_{std::exchange(other.end_, nullptr)} {}
    Registration& operator=(Registration&& other) noexcept {
        if (this != &other) {
            reset();
            end_ = std::exchange(other.end_, nullptr);
        }
        return *this;
    }
    ~Registration() { reset(); }

    /// Ends the registration, and waits for any call that other threads are making to what it registered,
    /// unless that call is waiting for this thread.
    void reset() noexcept {
        if (const std::function<void()> end = std::exchange(end_, nullptr)) {
            end();
        }
    }

private:
    std::function<void()> end_;
};

}  // namespace datacache
