#pragma once

#include "platform/internal/descriptor.hpp"

namespace datacache::platform {

/// While this lives, the child of a fork closes its copy of the descriptor, and finds the Descriptor empty.
/// Linux has no O_CLOFORK, so a fork handler does it.
class CloseOnFork {
public:
    /// The Descriptor must outlive this. Throws Error (out_of_memory) if the handler cannot be installed.
    explicit CloseOnFork(Descriptor& descriptor);
    ~CloseOnFork();

    CloseOnFork(const CloseOnFork&) = delete;
    CloseOnFork& operator=(const CloseOnFork&) = delete;

private:
    static void close_all_in_child() noexcept;

    Descriptor* descriptor_;
    CloseOnFork* next_ = nullptr;
};

}  // namespace datacache::platform
