#include "platform/src/pressure/memory_probe.hpp"

#include <fcntl.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <limits>
#include <optional>
#include <string_view>
#include <utility>

#include "platform/internal/descriptor.hpp"

namespace datacache::platform {
namespace {

constexpr std::uint64_t no_memory_limit = std::numeric_limits<std::uint64_t>::max();

// The kernel's text

/// Empty if it cannot be read.
std::string read_kernel_file(const std::string& path) {
    std::string text;
    const Descriptor file{::open(path.c_str(), O_RDONLY | O_CLOEXEC)};
    std::array<char, 4096> piece{};
    while (file) {
        const ssize_t count = uninterrupted([&] { return ::read(file.get(), piece.data(), piece.size()); });
        if (count <= 0) {
            break;
        }
        text.append(piece.data(), static_cast<std::size_t>(count));
    }
    return text;
}

/// Removes and returns what comes before the next separator.
std::string_view take_until(std::string_view& text, char separator) noexcept {
    const std::string_view taken = text.substr(0, text.find(separator));
    text.remove_prefix(std::min(taken.size() + 1, text.size()));
    return taken;
}

bool lists_memory(std::string_view names) noexcept {
    while (!names.empty()) {
        if (take_until(names, ',') == "memory") {
            return true;
        }
    }
    return false;
}

/// Nothing for "max". A fraction is dropped.
std::optional<std::uint64_t> leading_number(std::string_view text) noexcept {
    text.remove_prefix(std::min(text.find_first_not_of(" \t"), text.size()));
    std::uint64_t value = 0;
    const std::string_view digits = text.substr(0, text.find_first_of(". \t\r\n"));
    const auto [end, error] = std::from_chars(digits.data(), digits.data() + digits.size(), value);
    return error == std::errc{} && end == digits.data() + digits.size() ? std::optional{value} : std::nullopt;
}

/// The number after `label`, in the line that starts with it.
std::optional<std::uint64_t> labelled_number(std::string_view text, std::string_view label) noexcept {
    while (!text.empty()) {
        if (const std::string_view line = take_until(text, '\n'); line.starts_with(label)) {
            return leading_number(line.substr(label.size()));
        }
    }
    return std::nullopt;
}

std::uint64_t number_in_file(const std::string& path, std::uint64_t otherwise) {
    return leading_number(read_kernel_file(path)).value_or(otherwise);
}

/// mountinfo writes a space as \040.
std::string unescape_mount_path(std::string_view text) {
    std::string path;
    while (!text.empty()) {
        unsigned code = 0;
        const bool escaped =
            text.size() >= 4 && text.front() == '\\' &&
            std::from_chars(text.data() + 1, text.data() + 4, code, 8).ptr == text.data() + 4;
        path += escaped ? static_cast<char>(code) : text.front();
        text.remove_prefix(escaped ? 4 : 1);
    }
    return path;
}

// Finding the cgroups

enum class CgroupVersion : std::uint8_t { v1, v2 };

struct CgroupMount {
    std::string top;  // The cgroup that the mount point shows: in a container, often not the root.
    std::string point;
};

/// From lines such as "4:memory:/docker/1f" and "0::/user.slice".
std::optional<std::string_view> own_cgroup(std::string_view memberships, CgroupVersion version) noexcept {
    while (!memberships.empty()) {
        std::string_view line = take_until(memberships, '\n');
        take_until(line, ':');
        const std::string_view controllers = take_until(line, ':');
        if (line.starts_with('/') &&
            (version == CgroupVersion::v1 ? lists_memory(controllers) : controllers.empty())) {
            return line;
        }
    }
    return std::nullopt;
}

bool is_within_cgroup(std::string_view cgroup, const std::string& top) {
    return top == "/" || cgroup == top || cgroup.starts_with(top + '/');
}

/// From lines such as "36 32 0:33 / /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory".
CgroupMount find_cgroup_mount(std::string_view mounts, CgroupVersion version, std::string_view cgroup) {
    CgroupMount found{"/", version == CgroupVersion::v1 ? "/sys/fs/cgroup/memory" : "/sys/fs/cgroup"};
    while (!mounts.empty()) {
        std::string_view line = take_until(mounts, '\n');
        const std::string_view tail = line.substr(std::min(line.find(" - "), line.size()));
        const bool matches = version == CgroupVersion::v1 ? tail.starts_with(" - cgroup ") &&
                                                                lists_memory(tail.substr(tail.rfind(' ') + 1))
                                                          : tail.starts_with(" - cgroup2 ");
        if (!matches) {
            continue;
        }

        for (int skipped = 0; skipped < 3; ++skipped) {
            take_until(line, ' ');
        }
        found.top = unescape_mount_path(take_until(line, ' '));
        found.point = unescape_mount_path(take_until(line, ' '));
        if (is_within_cgroup(cgroup, found.top)) {
            break;
        }
    }
    return found;
}

std::vector<std::string> cgroup_folders(const std::string& root, std::string_view memberships,
                                        std::string_view mounts, CgroupVersion version) {
    const std::optional<std::string_view> cgroup = own_cgroup(memberships, version);
    if (!cgroup) {
        return {};
    }

    const CgroupMount mount = find_cgroup_mount(mounts, version, *cgroup);
    std::vector<std::string> folders{root + mount.point};
    if (is_within_cgroup(*cgroup, mount.top) && !cgroup->starts_with("/..")) {
        for (std::string_view below = cgroup->substr(mount.top.size()); !below.empty();) {
            if (const std::string_view name = take_until(below, '/'); !name.empty()) {
                folders.push_back(folders.back() + '/' + std::string{name});
            }
        }
    }
    std::reverse(folders.begin(), folders.end());
    return folders;
}

// Reading them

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
    const std::string memberships = read_kernel_file(root_ + "/proc/self/cgroup");
    const std::string mounts = read_kernel_file(root_ + "/proc/self/mountinfo");
    v1_folders_ = cgroup_folders(root_, memberships, mounts, CgroupVersion::v1);
    v2_folders_ = cgroup_folders(root_, memberships, mounts, CgroupVersion::v2);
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
