#include "platform/src/files/posix_file.hpp"

#include <fcntl.h>
#include <sys/file.h>

#include <optional>
#include <utility>

#include "platform/src/files/close_on_fork.hpp"
#include "platform/src/files/file_error.hpp"
#include "platform/src/io/transfer.hpp"

namespace datacache::platform {
namespace {

constexpr std::size_t eager_write_bytes = 192 << 10;

/// False only if the kernel says so: older ones cannot tell.
bool suits_direct_io([[maybe_unused]] int descriptor) noexcept {
#if defined(STATX_DIOALIGN) && !defined(__ANDROID__)
    struct statx status{};
    if (::statx(descriptor, "", AT_EMPTY_PATH, STATX_DIOALIGN, &status) == 0 &&
        (status.stx_mask & STATX_DIOALIGN) != 0) {
        return status.stx_dio_offset_align != 0 && status.stx_dio_offset_align <= direct_alignment &&
               status.stx_dio_mem_align <= direct_alignment;
    }
#endif
    return true;
}

class PosixFile final : public File {
public:
    PosixFile(Descriptor descriptor, std::shared_ptr<const std::string> root, std::string path)
        : descriptor_{std::move(descriptor)}, root_{std::move(root)}, path_{std::move(path)} {
        // This also ends O_NONBLOCK, which io_uring would obey. Only a file's owner may skip access times.
        if (!set_flags(flags_)) {
            flags_ = 0;
            set_flags(flags_);
        }
    }

    ~PosixFile() override {
        // A child that has not run its fork handlers yet still shares the lock, so closing alone could leave
        // it held. Only the process that took the lock may end it.
        if (locker_ != 0 && locker_ == ::getpid()) {
            ::flock(descriptor(), LOCK_UN);
        }
    }

    std::size_t read_at(std::uint64_t offset, std::span<std::byte> out) override {
        return perform({.kind = IoRequest::Kind::read, .offset = offset, .parts = {out}});
    }

    void write_at(std::uint64_t offset, std::span<const std::byte> bytes) override {
        const std::span part{const_cast<std::byte*>(bytes.data()), bytes.size()};
        perform({.kind = IoRequest::Kind::write, .offset = offset, .parts = {part}});

        // The device can work on this while the caller makes more, which leaves little for `sync` to wait
        // for. Only a call that waits would take a write-back error away from `sync`.
        if (bytes.size() >= eager_write_bytes) {
            ::sync_file_range(descriptor(), static_cast<off_t>(offset), static_cast<off_t>(bytes.size()),
                              SYNC_FILE_RANGE_WRITE);
        }
    }

    void read_ahead(std::uint64_t offset, std::uint64_t bytes) noexcept override {
        // A length of zero would mean the rest of the file.
        if (bytes > 0) {
            ::posix_fadvise(descriptor(), static_cast<off_t>(offset), static_cast<off_t>(bytes),
                            POSIX_FADV_WILLNEED);
        }
    }

    void sync() override { perform({.kind = IoRequest::Kind::sync}); }

    void resize(std::uint64_t bytes) override {
        if (uninterrupted([&] { return ::ftruncate(descriptor(), static_cast<off_t>(bytes)); }) != 0) {
            fail(errno, "resize");
        }
    }

    void preallocate(std::uint64_t bytes) override {
        if (bytes == 0 ||
            uninterrupted([&] { return ::fallocate(descriptor(), 0, 0, static_cast<off_t>(bytes)); }) == 0) {
            return;
        }
        if (errno != EOPNOTSUPP && errno != ENOSYS) {
            fail(errno, "reserve space for");
        }

        // This file system cannot reserve, so a full disk shows at a later write.
        if (status().size_bytes < bytes) {
            resize(bytes);
        }
    }

    // open(2) warns of direct I/O during a fork(): a page that the parent writes meanwhile is copied, and the
    // transfer goes on into the child's. Here a transfer has its pages to itself, Linux since 5.10 leaves
    // them with the parent, and records are checksummed. MADV_DONTFORK would crash a child that reads a Ref.
    bool set_direct(bool direct) override {
        if (direct && suits_direct_io(descriptor()) && set_flags(flags_ | O_DIRECT)) {
            return true;
        }
        set_flags(flags_);
        return false;
    }

    bool try_lock() override {
        // A flock lasts until every copy of its descriptor is closed, so a child that kept one would keep the
        // directory locked after this process had died.
        if (!close_on_fork_) {
            close_on_fork_.emplace(descriptor_);
        }
        if (uninterrupted([&] { return ::flock(descriptor(), LOCK_EX | LOCK_NB); }) == 0) {
            locker_ = ::getpid();
            return true;
        }
        if (errno != EWOULDBLOCK) {
            fail(errno, "lock");
        }
        return false;
    }

    FileStatus status() override {
        struct stat status{};
        if (::fstat(descriptor(), &status) != 0) {
            fail(errno, "examine");
        }
        return to_file_status(status);
    }

    [[nodiscard]] const std::string& path() const noexcept override { return path_; }
    [[nodiscard]] int descriptor() const noexcept { return descriptor_.get(); }
    [[nodiscard]] std::string shown() const { return shown_path(*root_, path_); }

private:
    bool set_flags(int flags) noexcept { return ::fcntl(descriptor_.get(), F_SETFL, flags) == 0; }

    std::size_t perform(IoRequest request) {
        request.file = this;
        finish_blocking(request);
        if (request.error) {
            throw Error{*request.error};
        }
        return request.transferred_bytes;
    }

    [[noreturn]] void fail(int error_number, std::string_view action) const {
        throw file_error(error_number, action, shown());
    }

    Descriptor descriptor_;
    std::shared_ptr<const std::string> root_;
    std::string path_;
    int flags_ = O_NOATIME;
    pid_t locker_ = 0;
    std::optional<CloseOnFork> close_on_fork_;
};

}  // namespace

FileStatus to_file_status(const struct stat& status) noexcept {
    FileKind kind = FileKind::other;
    if (S_ISREG(status.st_mode)) {
        kind = FileKind::regular;
    } else if (S_ISDIR(status.st_mode)) {
        kind = FileKind::directory;
    }

    // Unsigned, so that a date past 2262 wraps instead of overflowing.
    const std::uint64_t modified_ns = static_cast<std::uint64_t>(status.st_mtim.tv_sec) * 1'000'000'000 +
                                      static_cast<std::uint64_t>(status.st_mtim.tv_nsec);
    return {.kind = kind,
            .size_bytes = static_cast<std::uint64_t>(status.st_size),
            .disk_bytes = static_cast<std::uint64_t>(status.st_blocks) * 512,
            .modified_ns = static_cast<std::int64_t>(modified_ns),
            .identity = FileIdentity{status.st_ino}};
}

std::unique_ptr<File> adopt_file(Descriptor descriptor, std::shared_ptr<const std::string> root,
                                 std::string path) {
    auto file = std::make_unique<PosixFile>(std::move(descriptor), std::move(root), std::move(path));
    if (file->status().kind != FileKind::regular) {
        return nullptr;
    }
    return file;
}

int descriptor_of(File& file) noexcept {
    return static_cast<PosixFile&>(file.undecorated()).descriptor();
}

std::string shown_path(File& file) {
    return static_cast<PosixFile&>(file.undecorated()).shown();
}

std::string shown_path(const std::string& root, const std::string& path) {
    return path.empty() || root.ends_with('/') ? root + path : root + '/' + path;
}

}  // namespace datacache::platform
