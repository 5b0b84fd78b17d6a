#include "platform/src/files/root_directory.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/syscall.h>

// Android's sandbox kills a process for a system call that it does not know.
#if __has_include(<linux/openat2.h>) && defined(SYS_openat2) && !defined(__ANDROID__)
#include <linux/openat2.h>
#define DATACACHE_HAS_OPENAT2
#endif

#include <string_view>

#include <boost/filesystem/operations.hpp>

#include "platform/src/files/file_error.hpp"

namespace datacache::platform {
namespace {

constexpr int directory_handle_flags = O_PATH | O_DIRECTORY | O_CLOEXEC;
constexpr mode_t private_file_mode = 0600;

void require_below_root(std::string_view path) {
    if (path.starts_with('/') || path == ".." || path.starts_with("../") || path.ends_with("/..") ||
        path.find("/../") != std::string_view::npos || path.find('\0') != std::string_view::npos) {
        throw Error{ErrorCode::invalid_argument,
                    "the path " + std::string{path} + " is not inside the cache's directory"};
    }
}

/// One system call for the whole path.
Descriptor open_with_openat2([[maybe_unused]] int root, [[maybe_unused]] const char* path,
                             [[maybe_unused]] int flags) noexcept {
#ifdef DATACACHE_HAS_OPENAT2
    open_how how{};
    how.flags = static_cast<unsigned>((flags & O_PATH) != 0 ? flags : flags | O_LARGEFILE);
    how.mode = (flags & O_CREAT) != 0 ? private_file_mode : 0;
    how.resolve = RESOLVE_NO_SYMLINKS;
    return Descriptor{static_cast<int>(
        uninterrupted([&] { return ::syscall(SYS_openat2, root, path, &how, sizeof how); }))};
#else
    errno = ENOSYS;
    return {};
#endif
}

Descriptor open_one_name(int directory, std::string_view name, int flags) {
    const std::string terminated{name};
    return Descriptor{uninterrupted(
        [&] { return ::openat(directory, terminated.c_str(), flags | O_NOFOLLOW, private_file_mode); })};
}

Descriptor open_by_walking(int root, std::string_view path, int flags) {
    Descriptor step;
    int directory = root;
    for (auto slash = path.find('/'); slash != std::string_view::npos; slash = path.find('/')) {
        step = open_one_name(directory, path.substr(0, slash), directory_handle_flags);
        if (!step) {
            return {};
        }
        directory = step.get();
        path.remove_prefix(slash + 1);
    }
    return open_one_name(directory, path, flags);
}

/// Boost's own create_directories would make them readable by everyone, and sync nothing.
void make_private_directories(const boost::filesystem::path& path) {
    boost::system::error_code ignored;
    if (path.empty() || boost::filesystem::exists(path, ignored)) {
        return;
    }

    const boost::filesystem::path parent = path.parent_path();
    make_private_directories(parent);
    if (::mkdir(path.c_str(), 0700) != 0 && errno != EEXIST) {
        const int cause = errno;
        throw file_error(cause, "make the directory", path.string());
    }

    // A parent that may be written and not read cannot be synced.
    const Descriptor directory{::open(parent.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC)};
    if (const int cause = directory ? sync_open_directory(directory) : 0; cause != 0) {
        throw file_error(cause, "sync", parent.string());
    }
}

bool is_same_directory(const Descriptor& a, const Descriptor& b) noexcept {
    struct stat first{};
    struct stat second{};
    return ::fstat(a.get(), &first) == 0 && ::fstat(b.get(), &second) == 0 && first.st_dev == second.st_dev &&
           first.st_ino == second.st_ino;
}

std::string resolve_root(const std::string& path) {
    if (path.empty() || path.find('\0') != std::string::npos) {
        throw Error{ErrorCode::invalid_argument, "a directory's path cannot be empty or contain NUL"};
    }
    try {
        return path.starts_with('/') ? path : boost::filesystem::absolute(path).string();
    } catch (const boost::filesystem::filesystem_error& error) {
        throw file_error(error.code().value(), "resolve", path);
    }
}

}  // namespace

RootDirectory::RootDirectory(const std::string& path) : absolute_path_{resolve_root(path)} {
    static_cast<void>(handle());
}

bool RootDirectory::ensure() {
    const std::lock_guard ensuring{ensure_mutex_};
    std::unique_lock lock{handle_mutex_};
    const std::shared_ptr<const Descriptor> before = handle_;
    lock.unlock();

    make_private_directories(absolute_path_);
    Descriptor now{::open(absolute_path_.c_str(), directory_handle_flags)};
    if (!now) {
        throw file_error(errno, "open the directory", absolute_path_);
    }

    // While the old directory is open, no other can be given its inode number.
    if (before && is_same_directory(*before, now)) {
        return false;
    }
    lock.lock();
    handle_ = std::make_shared<const Descriptor>(std::move(now));
    return true;
}

Descriptor RootDirectory::open(const std::string& path, int flags) {
    require_below_root(path);
    const std::shared_ptr<const Descriptor> root = handle();
    if (!root) {
        return {};
    }

    const char* const relative = path.empty() ? "." : path.c_str();
    if (has_openat2_) {
        Descriptor opened = open_with_openat2(root->get(), relative, flags | O_CLOEXEC);
        // Some sandboxes answer EPERM for a system call that they do not know.
        if (opened || (errno != ENOSYS && errno != EPERM)) {
            return opened;
        }
    }

    Descriptor opened = open_by_walking(root->get(), relative, flags | O_CLOEXEC);
    if (opened && has_openat2_) {
        has_openat2_ = false;
    }
    return opened;
}

RootDirectory::Place RootDirectory::locate(const std::string& path) {
    require_below_root(path);
    const std::size_t slash = path.rfind('/');
    const bool nested = slash != std::string::npos;
    const std::string parent = nested ? path.substr(0, slash) : "";

    Place place{.directory = {}, .name = path.empty() ? "." : path.substr(nested ? slash + 1 : 0)};
    place.directory = open(parent, directory_handle_flags);
    return place;
}

std::shared_ptr<const Descriptor> RootDirectory::handle() {
    const std::lock_guard lock{handle_mutex_};
    if (!handle_) {
        if (Descriptor opened{::open(absolute_path_.c_str(), directory_handle_flags)}) {
            handle_ = std::make_shared<const Descriptor>(std::move(opened));
        }
    }
    return handle_;
}

int sync_open_directory(const Descriptor& directory) noexcept {
    // EINVAL: this file system has no such thing as syncing a directory.
    return uninterrupted([&] { return ::fsync(directory.get()); }) == 0 || errno == EINVAL ? 0 : errno;
}

}  // namespace datacache::platform
