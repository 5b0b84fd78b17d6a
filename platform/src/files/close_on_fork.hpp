#pragma once

#include <functional>

#include "platform/internal/descriptor.hpp"

namespace datacache::platform {

/// While this lives, the child of a fork closes its copy of the descriptor, and finds the Descriptor empty.
/// Linux has no O_CLOFORK, so a fork handler does it.
class CloseOnFork {
public:
    /// The Descriptor must outlive this. Throws Error (out_of_memory) if the handler cannot be installed.
    /// If there is an `open`, its result is put in the Descriptor, and no fork comes between the two.
    explicit CloseOnFork(Descriptor& descriptor, const std::function<Descriptor()>& open = {});
    ~CloseOnFork();

    CloseOnFork(const CloseOnFork&) = delete;
    CloseOnFork& operator=(const CloseOnFork&) = delete;

private:
    static void close_all_in_child() noexcept;

    Descriptor* descriptor_;
    CloseOnFork* next_ = nullptr;
};

}  // namespace datacache::platform
