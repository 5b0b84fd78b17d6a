#pragma once

#include <cstdint>
#include <memory>
#include <mutex>
#include <set>

#include "bindings/python/src/lifetime.hpp"
#include "platform/internal/descriptor.hpp"

namespace datacache::python {

/// Carries numbers from the cache's threads, which run no Python code, to an event loop. Thread-safe.
class Notifier {
public:
    Notifier();

    /// Readable while there is a number to take.
    [[nodiscard]] int descriptor() const noexcept { return event_.get(); }

    void post(std::uint64_t number);
    [[nodiscard]] std::set<std::uint64_t> take();

private:
    platform::Descriptor event_;
    std::mutex mutex_;
    std::set<std::uint64_t> posted_;
};

using SharedNotifier = ProcessBound<std::shared_ptr<Notifier>>;

}  // namespace datacache::python
