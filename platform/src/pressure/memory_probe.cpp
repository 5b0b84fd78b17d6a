#include "platform/src/pressure/memory_probe.hpp"

#include <unistd.h>

#include <algorithm>
#include <limits>
#include <string_view>
#include <utility>

#include "platform/src/kernel_files.hpp"

namespace datacache::platform {
namespace {

constexpr std::uint64_t no_memory_limit = std::numeric_limits<std::uint64_t>::max();

std::uint64_t less_or_zero(std::uint64_t a, std::uint64_t b) noexcept {
    return a - std::min(a, b);
}

MemoryReading with_stalls(MemoryReading reading, const std::string& path) {
    const std::string text = read_kernel_file(path);
    reading.some_stalled_percent = static_cast<double>(labelled_number(text, "some avg10=").value_or(0));
    reading.all_stalled_percent = static_cast<double>(labelled_number(text, "full avg10=").value_or(0));
    return reading;
}

MemoryReading read_machine(const std::string& root) {
    const std::string text = read_kernel_file(root + "/proc/meminfo");
    std::uint64_t total = labelled_number(text, "MemTotal:").value_or(0) * 1024;
    if (total == 0) {
        total = static_cast<std::uint64_t>(::sysconf(_SC_PHYS_PAGES)) *
                static_cast<std::uint64_t>(::sysconf(_SC_PAGESIZE));
    }

    const std::uint64_t available = labelled_number(text, "MemAvailable:").value_or(total / 1024) * 1024;
    return with_stalls({.limit_bytes = total, .available_bytes = available}, root + "/proc/pressure/memory");
}

/// `stat` is the folder's memory.stat.
MemoryReading read_v1_cgroup(const std::string& folder, std::uint64_t limit, std::string_view stat) {
    // Kernel memory is mostly cached inodes here, and v1 does not say how much of it is not.
    const std::uint64_t reclaimable = labelled_number(stat, "total_inactive_file ").value_or(0) +
                                      labelled_number(stat, "total_active_file ").value_or(0) +
                                      number_in_file(folder + "/memory.kmem.usage_in_bytes", 0);
    const std::uint64_t used =
        less_or_zero(number_in_file(folder + "/memory.usage_in_bytes", 0), reclaimable);
    return {.limit_bytes = limit, .available_bytes = less_or_zero(limit, used)};
}

MemoryReading read_v2_cgroup(const std::string& folder, std::uint64_t limit) {
    const std::string stat = read_kernel_file(folder + "/memory.stat");
    const std::uint64_t reclaimable = labelled_number(stat, "inactive_file ").value_or(0) +
                                      labelled_number(stat, "active_file ").value_or(0) +
                                      labelled_number(stat, "slab_reclaimable ").value_or(0);
    const std::uint64_t used = less_or_zero(number_in_file(folder + "/memory.current", 0), reclaimable);
    return with_stalls({.limit_bytes = limit, .available_bytes = less_or_zero(limit, used)},
                       folder + "/memory.pressure");
}

}  // namespace

MemoryProbe::MemoryProbe(std::string root) : root_{std::move(root)} {
    Cgroups cgroups = find_cgroups(root_, "memory");
    v1_folders_ = std::move(cgroups.v1_folders);
    v2_folders_ = std::move(cgroups.v2_folders);
}

std::vector<MemoryReading> MemoryProbe::read() const {
    std::vector<MemoryReading> readings{read_machine(root_)};
    const std::uint64_t machine_bytes = readings.front().limit_bytes;

    for (const std::string& folder : v1_folders_) {
        // The hierarchical limit covers parents that a container cannot see.
        const std::string stat = read_kernel_file(folder + "/memory.stat");
        const std::uint64_t limit =
            std::min(number_in_file(folder + "/memory.limit_in_bytes", no_memory_limit),
                     labelled_number(stat, "hierarchical_memory_limit ").value_or(no_memory_limit));
        if (limit < machine_bytes) {
            readings.push_back(read_v1_cgroup(folder, limit, stat));
        }
    }

    for (const std::string& folder : v2_folders_) {
        const std::uint64_t limit = std::min(number_in_file(folder + "/memory.max", no_memory_limit),
                                             number_in_file(folder + "/memory.high", no_memory_limit));
        if (limit < machine_bytes) {
            readings.push_back(read_v2_cgroup(folder, limit));
        }
    }
    return readings;
}

std::uint64_t MemoryProbe::limit_bytes() const {
    std::uint64_t tightest = no_memory_limit;
    for (const MemoryReading& reading : read()) {
        tightest = std::min(tightest, reading.limit_bytes);
    }
    return tightest;
}

std::vector<std::string> MemoryProbe::stall_files() const {
    std::vector<std::string> files;
    if (!v2_folders_.empty()) {
        files.push_back(v2_folders_.front() + "/memory.pressure");
    }
    files.push_back(root_ + "/proc/pressure/memory");
    return files;
}

}  // namespace datacache::platform
