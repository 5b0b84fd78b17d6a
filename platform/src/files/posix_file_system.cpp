// The real file system.

#include <dirent.h>
#include <fcntl.h>
#include <sys/statvfs.h>

#include <array>
#include <chrono>
#include <cstdio>
#include <utility>

#include "platform/src/file_system.hpp"
#include "platform/src/files/file_error.hpp"
#include "platform/src/files/posix_file.hpp"
#include "platform/src/files/posix_sharing.hpp"
#include "platform/src/files/root_directory.hpp"
#include "platform/src/io/engine.hpp"

namespace datacache::platform {
namespace {

/// A path through a file or a symbolic link does not exist.
bool means_absent(int error_number) noexcept {
    return error_number == ENOENT || error_number == ENOTDIR || error_number == ELOOP;
}

int open_flags(OpenMode mode) noexcept {
    // Whatever has the name may be a FIFO or a terminal.
    constexpr int wary = O_NONBLOCK | O_NOCTTY;
    if (mode == OpenMode::create) {
        return O_RDWR | O_CREAT | O_EXCL;
    }
    return (mode == OpenMode::read ? O_RDONLY : O_RDWR) | wary;
}

class PosixDirectoryReader final : public DirectoryReader {
public:
    PosixDirectoryReader(Descriptor directory, std::string shown)
        : shown_{std::move(shown)}, stream_{::fdopendir(directory.get())} {
        if (stream_ == nullptr) {
            throw file_error(errno, "list", shown_);
        }
        directory.release();
    }

    ~PosixDirectoryReader() override { ::closedir(stream_); }

    PosixDirectoryReader(const PosixDirectoryReader&) = delete;
    PosixDirectoryReader& operator=(const PosixDirectoryReader&) = delete;

    std::optional<DirectoryEntry> next() override {
        errno = 0;
        while (const dirent* const entry = ::readdir(stream_)) {
            const std::string_view name{entry->d_name};
            if (name != "." && name != "..") {
                return DirectoryEntry{std::string{name}, kind_of(*entry)};
            }
        }
        if (errno != 0 && errno != ENOENT) {
            throw file_error(errno, "list", shown_);
        }
        return std::nullopt;
    }

private:
    [[nodiscard]] FileKind kind_of(const dirent& entry) const noexcept {
        if (entry.d_type == DT_REG) {
            return FileKind::regular;
        }
        if (entry.d_type == DT_DIR) {
            return FileKind::directory;
        }

        // Not every file system puts the type in the entry.
        struct stat status{};
        const bool found = ::fstatat(::dirfd(stream_), entry.d_name, &status, AT_SYMLINK_NOFOLLOW) == 0;
        return found ? to_file_status(status).kind : FileKind::other;
    }

    std::string shown_;
    DIR* stream_;
};

class PosixFileSystem final : public FileSystem {
public:
    PosixFileSystem(const std::string& root, Io io, unsigned io_threads)
        : name_{std::make_shared<const std::string>(root)},
          root_{root},
          chosen_{choose_engine(io, io_threads)} {}

    bool ensure_root() override { return root_.ensure(); }

    std::unique_ptr<File> open(const std::string& path, OpenMode mode) override {
        if (Descriptor descriptor = root_.open(path, open_flags(mode))) {
            return adopt_file(std::move(descriptor), name_, path);
        }
        if (errno != EISDIR && errno != ENXIO) {
            fail_unless_absent(mode == OpenMode::create ? "create" : "open", path);
        }
        return nullptr;
    }

    std::unique_ptr<DirectoryReader> list(const std::string& path) override {
        if (Descriptor directory = root_.open(path, O_RDONLY | O_DIRECTORY)) {
            return std::make_unique<PosixDirectoryReader>(std::move(directory), shown_path(*name_, path));
        }
        fail_unless_absent("list", path);
        return nullptr;
    }

    std::optional<FileStatus> status(const std::string& path) override {
        struct stat status{};
        if (at(path,
               [&](int in, const char* name) { return ::fstatat(in, name, &status, AT_SYMLINK_NOFOLLOW); })) {
            // A removed root can still be examined through its handle.
            const bool removed = path.empty() && status.st_nlink == 0;
            return removed ? std::nullopt : std::optional{to_file_status(status)};
        }
        fail_unless_absent("examine", path);
        return std::nullopt;
    }

    std::unique_ptr<FileLocks> open_locks(const std::string& path) override {
        const auto open_file = [&] {
            Descriptor descriptor = root_.open(path, open_flags(OpenMode::update));
            if (!descriptor) {
                fail(errno, "open", path);
            }
            return descriptor;
        };
        return open_file_locks(open_file, *name_);
    }

    bool make_directory(const std::string& path) override {
        if (at(path, [](int in, const char* name) { return ::mkdirat(in, name, 0700); })) {
            return true;
        }

        const int cause = errno;
        if (cause != EEXIST || status(path).value_or(FileStatus{}).kind != FileKind::directory) {
            fail(cause, "make the directory", path);
        }
        return false;
    }

    void rename(const std::string& from, const std::string& to) override {
        const auto move_from = [&](int source, const char* old_name) {
            const auto move_to = [&](int target, const char* new_name) {
                return ::renameat(source, old_name, target, new_name);
            };
            return at(to, move_to) ? 0 : -1;
        };
        if (!at(from, move_from)) {
            const int cause = errno;
            fail(cause, "rename " + shown_path(*name_, from) + " to", to);
        }
    }

    bool remove_file(const std::string& path) override {
        if (at(path, [](int in, const char* name) { return ::unlinkat(in, name, 0); })) {
            return true;
        }
        if (errno != EISDIR) {
            fail_unless_absent("remove", path);
        }
        return false;
    }

    bool remove_directory(const std::string& path) override {
        if (at(path, [](int in, const char* name) { return ::unlinkat(in, name, AT_REMOVEDIR); })) {
            return true;
        }
        if (errno != ENOTEMPTY && errno != EEXIST) {
            fail_unless_absent("remove", path);
        }
        return false;
    }

    void sync_directory(const std::string& path) override {
        const Descriptor directory = root_.open(path, O_RDONLY | O_DIRECTORY);
        if (const int cause = directory ? sync_open_directory(directory) : errno; cause != 0) {
            fail(cause, "sync", path);
        }
    }

    void sync_all() override {
        const Descriptor directory = root_.open("", O_RDONLY | O_DIRECTORY);
        if (!directory || ::syncfs(directory.get()) != 0) {
            const int cause = errno;
            fail(cause, "sync", "");
        }
    }

    void set_modified(const std::string& path, std::int64_t modified_ns) override {
        const std::chrono::nanoseconds time{modified_ns};
        const auto seconds = std::chrono::floor<std::chrono::seconds>(time);
        std::array<timespec, 2> times{};
        times[0].tv_nsec = UTIME_OMIT;
        times[1].tv_sec = static_cast<time_t>(seconds.count());
        times[1].tv_nsec = static_cast<long>((time - seconds).count());

        if (!at(path, [&](int in, const char* name) {
                return ::utimensat(in, name, times.data(), AT_SYMLINK_NOFOLLOW);
            })) {
            fail(errno, "set the time of", path);
        }
    }

    DiskSpace space() override {
        struct statvfs volume{};
        if (!at("", [&](int in, const char*) { return ::fstatvfs(in, &volume); })) {
            const int cause = errno;
            fail(cause, "measure the free space of", "");
        }
        return {.available_bytes = std::uint64_t{volume.f_bavail} * volume.f_frsize,
                .block_bytes = volume.f_frsize};
    }

    std::unique_ptr<IoQueue> open_queue() override { return open_lazy_queue(*chosen_.engine); }

    [[nodiscard]] Io engine() const noexcept override { return chosen_.io; }
    [[nodiscard]] std::string engine_reason() const override { return chosen_.reason; }
    [[nodiscard]] const std::string& root() const noexcept override { return *name_; }

private:
    /// Makes a system call on the path's directory and last name. False, with errno set, if it fails.
    template <class Call>
    bool at(const std::string& path, Call call) {
        const RootDirectory::Place place = root_.locate(path);
        return place.directory &&
               uninterrupted([&] { return call(place.directory.get(), place.name.c_str()); }) == 0;
    }

    [[noreturn]] void fail(int error_number, std::string_view action, const std::string& path) const {
        throw file_error(error_number, action, shown_path(*name_, path));
    }

    void fail_unless_absent(std::string_view action, const std::string& path) const {
        if (!means_absent(errno)) {
            fail(errno, action, path);
        }
    }

    std::shared_ptr<const std::string> name_;  // Shared with open files, which may outlive this.
    RootDirectory root_;
    ChosenEngine chosen_;
};

}  // namespace

std::shared_ptr<FileSystem> open_file_system(const std::string& root, Io io, unsigned io_threads) {
    return std::make_shared<PosixFileSystem>(root, io, io_threads);
}

}  // namespace datacache::platform
