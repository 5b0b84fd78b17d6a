#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "platform/src/pressure/pressure_judge.hpp"

namespace datacache::platform {

/// Reads what the kernel says of memory. A file that is missing or makes no sense says nothing. Thread-safe.
class MemoryProbe {
public:
    /// Finds the process's cgroups through `root`'s proc/.
    explicit MemoryProbe(std::string root);

    /// One for the machine, and one for each cgroup, the process's or a parent, whose limit is below that.
    [[nodiscard]] std::vector<MemoryReading> read() const;

    /// The tightest of RAM and the cgroups' limits.
    [[nodiscard]] std::uint64_t limit_bytes() const;

    /// The PSI files that may exist, narrowest first.
    [[nodiscard]] std::vector<std::string> stall_files() const;

private:
    std::string root_;

    // The process's own folder, then its parents.
    std::vector<std::string> v1_folders_;
    std::vector<std::string> v2_folders_;
};

}  // namespace datacache::platform
