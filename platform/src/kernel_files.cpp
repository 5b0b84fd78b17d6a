#include "platform/src/kernel_files.hpp"

#include <fcntl.h>

#include <algorithm>
#include <array>
#include <charconv>

#include "platform/internal/descriptor.hpp"

namespace datacache::platform {
namespace {

/// Removes and returns what comes before the next separator.
std::string_view take_until(std::string_view& text, char separator) noexcept {
    const std::string_view taken = text.substr(0, text.find(separator));
    text.remove_prefix(std::min(taken.size() + 1, text.size()));
    return taken;
}

bool lists_controller(std::string_view names, std::string_view controller) noexcept {
    while (!names.empty()) {
        if (take_until(names, ',') == controller) {
            return true;
        }
    }
    return false;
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

enum class CgroupVersion : std::uint8_t { v1, v2 };

struct CgroupMount {
    std::string top;  // The cgroup that the mount point shows: in a container, often not the root.
    std::string point;
};

/// From lines such as "4:memory:/docker/1f" and "0::/user.slice".
std::optional<std::string_view> own_cgroup(std::string_view memberships, CgroupVersion version,
                                           std::string_view controller) noexcept {
    while (!memberships.empty()) {
        std::string_view line = take_until(memberships, '\n');
        take_until(line, ':');
        const std::string_view controllers = take_until(line, ':');
        if (line.starts_with('/') && (version == CgroupVersion::v1 ? lists_controller(controllers, controller)
                                                                   : controllers.empty())) {
            return line;
        }
    }
    return std::nullopt;
}

bool is_within_cgroup(std::string_view cgroup, const std::string& top) {
    return top == "/" || cgroup == top || cgroup.starts_with(top + '/');
}

/// From lines such as "36 32 0:33 / /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory".
CgroupMount find_cgroup_mount(std::string_view mounts, CgroupVersion version, std::string_view controller,
                              std::string_view cgroup) {
    CgroupMount found{
        "/", version == CgroupVersion::v1 ? "/sys/fs/cgroup/" + std::string{controller} : "/sys/fs/cgroup"};
    while (!mounts.empty()) {
        std::string_view line = take_until(mounts, '\n');
        const std::string_view tail = line.substr(std::min(line.find(" - "), line.size()));
        const bool matches = version == CgroupVersion::v1
                                 ? tail.starts_with(" - cgroup ") &&
                                       lists_controller(tail.substr(tail.rfind(' ') + 1), controller)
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
                                        std::string_view mounts, CgroupVersion version,
                                        std::string_view controller) {
    const std::optional<std::string_view> cgroup = own_cgroup(memberships, version, controller);
    if (!cgroup) {
        return {};
    }

    const CgroupMount mount = find_cgroup_mount(mounts, version, controller, *cgroup);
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

}  // namespace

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

std::optional<std::uint64_t> leading_number(std::string_view text) noexcept {
    text.remove_prefix(std::min(text.find_first_not_of(" \t"), text.size()));
    std::uint64_t value = 0;
    const std::string_view digits = text.substr(0, text.find_first_of(". \t\r\n"));
    const auto [end, error] = std::from_chars(digits.data(), digits.data() + digits.size(), value);
    return error == std::errc{} && end == digits.data() + digits.size() ? std::optional{value} : std::nullopt;
}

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

Cgroups find_cgroups(const std::string& root, std::string_view controller) {
    const std::string memberships = read_kernel_file(root + "/proc/self/cgroup");
    const std::string mounts = read_kernel_file(root + "/proc/self/mountinfo");
    return {cgroup_folders(root, memberships, mounts, CgroupVersion::v1, controller),
            cgroup_folders(root, memberships, mounts, CgroupVersion::v2, controller)};
}

std::optional<std::uint64_t> cpu_quota_cores(const std::string& root) {
    std::optional<std::uint64_t> tightest;
    const auto apply = [&](std::string_view quota_text, std::string_view period_text) {
        const std::optional<std::uint64_t> quota = leading_number(quota_text);
        const std::uint64_t period = leading_number(period_text).value_or(0);
        if (quota && period != 0) {
            const std::uint64_t cores = *quota / period + (*quota % period != 0 ? 1U : 0U);
            tightest = std::min(tightest.value_or(cores), cores);
        }
    };

    const Cgroups cgroups = find_cgroups(root, "cpu");
    for (const std::string& folder : cgroups.v1_folders) {
        apply(read_kernel_file(folder + "/cpu.cfs_quota_us"),
              read_kernel_file(folder + "/cpu.cfs_period_us"));
    }
    for (const std::string& folder : cgroups.v2_folders) {
        const std::string text = read_kernel_file(folder + "/cpu.max");
        std::string_view period = text;
        const std::string_view quota = take_until(period, ' ');
        apply(quota, period);
    }
    return tightest;
}

}  // namespace datacache::platform
