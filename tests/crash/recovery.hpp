#pragma once

#include <string>

#include "tests/crash/history.hpp"

namespace datacache::testing {

/// To compare a report with, so that a failure prints it.
inline const std::string no_faults;

/// What the first cache to open a directory after a crash makes of it.
struct Recovery {
    Contents contents{};  ///< Read at once, without waiting for the scan.

    /// A line for each thing that is wrong whatever the history: an error, damage, a listing that disagrees
    /// with the contents, or a leftover that the scan spared.
    std::string faults{};
};

[[nodiscard]] Recovery recover(Options options);

}  // namespace datacache::testing
