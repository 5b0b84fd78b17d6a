#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include <datacache/error.hpp>
#include <datacache/io.hpp>

#include "platform/src/sharing.hpp"

namespace datacache::platform {

/// What offsets, lengths and buffers are multiples of in direct I/O.
inline constexpr std::size_t direct_alignment = 4096;

enum class FileKind : std::uint8_t { regular, directory, other };

/// Tells apart the files that exist on one volume at one time, whatever their names. It can only be compared.
enum class FileIdentity : std::uint64_t {};

struct FileStatus {
    FileKind kind = FileKind::other;
    std::uint64_t size_bytes = 0;
    std::uint64_t disk_bytes = 0;  ///< What `du` counts.
    std::int64_t modified_ns = 0;  ///< Since 1970.
    FileIdentity identity{};
};

struct DiskSpace {
    std::uint64_t available_bytes = 0;
    std::uint64_t block_bytes = 0;
};

enum class OpenMode : std::uint8_t {
    read,
    update,  ///< Read and write a file that exists.
    create,  ///< Read and write a new, empty file (0600). Fails if the name is taken.
};

/// An open regular file. Any thread may use it; closing it syncs nothing.
/// Failures throw an Error that names the path and the cause.
class File {
public:
    virtual ~File() = default;

    /// Fills `out`, short only at the end of the file. Returns the bytes read.
    virtual std::size_t read_at(std::uint64_t offset, std::span<std::byte> out) = 0;
    virtual void write_at(std::uint64_t offset, std::span<const std::byte> bytes) = 0;

    /// A hint that this range will soon be read through the page cache.
    virtual void read_ahead(std::uint64_t offset, std::uint64_t bytes) noexcept = 0;

    /// Makes the contents and the size durable; the name needs FileSystem::sync_directory.
    virtual void sync() = 0;
    virtual void resize(std::uint64_t bytes) = 0;

    /// Reserves disk space for the first `bytes`, growing the file if it is shorter.
    virtual void preallocate(std::uint64_t bytes) = 0;

    /// Turns the page cache off or on for this handle, and returns whether it is now bypassed. Where the
    /// file system refuses, or needs more than `direct_alignment`, the handle stays buffered.
    virtual bool set_direct(bool direct) = 0;

    /// Takes an exclusive lock that lasts as long as this handle, or returns false if another handle, in
    /// this process or any other, has it. A forked child inherits neither the lock nor the use of this
    /// handle. Only one thread at a time may call this.
    [[nodiscard]] virtual bool try_lock() = 0;

    [[nodiscard]] virtual FileStatus status() = 0;
    [[nodiscard]] virtual const std::string& path() const noexcept = 0;

    /// The system's own file, on which the engines work. A decorator returns that of the file it wraps.
    [[nodiscard]] virtual File& undecorated() noexcept { return *this; }
};

/// One read, write or sync, for an IoQueue.
struct IoRequest {
    enum class Kind : std::uint8_t { read, write, sync };

    Kind kind = Kind::read;
    File* file = nullptr;
    std::uint64_t offset = 0;

    /// Up to three stretches of memory that lie end to end in the file. A write leaves them unchanged.
    std::span<std::byte> parts[3] = {};

    std::size_t transferred_bytes = 0;  ///< Short only for a read that met the end of the file.
    std::optional<Error> error{};

    IoRequest* next_in_queue = nullptr;  ///< The queue's own link, so that queueing allocates nothing.
};

/// One caller's requests, which run in any order and several at a time. Any number may be outstanding: the
/// queue keeps a window of them in flight, and starts another as each ends.
///
/// It is for one thread, which must not exit while a request is outstanding. It must not outlive its
/// FileSystem.
class IoQueue {
public:
    /// Waits for the requests that are in flight. Those that have not started may never run.
    virtual ~IoQueue() = default;

    /// The request, its file and its memory must stay in place until `wait` returns it or the queue is
    /// destroyed. A request that is alone may not start before `wait`. Throws only std::bad_alloc, and then
    /// the request is not outstanding.
    virtual void submit(IoRequest& request) = 0;

    /// The next request that has ended, with its outcome. One must be outstanding.
    [[nodiscard]] virtual IoRequest& wait() noexcept = 0;
};

struct DirectoryEntry {
    std::string name;
    FileKind kind = FileKind::other;  ///< A symbolic link is `other`.
};

/// Reads a directory a little at a time, so that a huge one costs no memory. For one thread.
class DirectoryReader {
public:
    virtual ~DirectoryReader() = default;

    /// The next entry other than "." and "..", or nothing at the end.
    [[nodiscard]] virtual std::optional<DirectoryEntry> next() = 0;
};

/// The file seam: all that the cache does to its directory. Thread-safe.
///
/// Paths are relative to the root, with '/' between names; "" is the root itself. No symbolic link below the
/// root is followed: a path through one does not exist. Failures throw an Error that names the path and the
/// cause; absence is a result, not a failure, wherever the return type can say so.
class FileSystem {
public:
    virtual ~FileSystem() = default;

    /// Makes the root, with its parents, durably, if it is missing: at first, or after it vanished.
    /// Returns whether the root is now another directory than before the call.
    virtual bool ensure_root() = 0;

    /// Null if the file (for `create`, its folder) does not exist, or is not a regular file.
    [[nodiscard]] virtual std::unique_ptr<File> open(const std::string& path, OpenMode mode) = 0;
    [[nodiscard]] virtual std::unique_ptr<DirectoryReader> list(const std::string& path) = 0;
    [[nodiscard]] virtual std::optional<FileStatus> status(const std::string& path) = 0;

    /// A new handle for locks on a file that exists. Throws Error (unsupported), with the cause, if the locks
    /// or the mappings of this file system cannot be trusted to be the same for every process.
    [[nodiscard]] virtual std::unique_ptr<FileLocks> open_locks(const std::string& path) = 0;

    /// Makes one directory (0700) in a parent that exists. False if it was already there.
    virtual bool make_directory(const std::string& path) = 0;

    /// Atomically replaces `to`.
    virtual void rename(const std::string& from, const std::string& to) = 0;

    /// False if there was no such file.
    virtual bool remove_file(const std::string& path) = 0;

    /// False if the directory is absent or not empty.
    virtual bool remove_directory(const std::string& path) = 0;

    /// Makes the directory's entries durable.
    virtual void sync_directory(const std::string& path) = 0;

    /// Makes everything below the root durable, whoever wrote it. Slow: it syncs the whole volume.
    virtual void sync_all() = 0;

    virtual void set_modified(const std::string& path, std::int64_t modified_ns) = 0;
    [[nodiscard]] virtual DiskSpace space() = 0;

    /// Costs one small allocation. However many queues are open, none waits for another.
    [[nodiscard]] virtual std::unique_ptr<IoQueue> open_queue() = 0;

    /// The engine behind the queues (never `automatic`), and why it is that one.
    [[nodiscard]] virtual Io engine() const noexcept = 0;
    [[nodiscard]] virtual std::string engine_reason() const = 0;

    /// The root as the user named it, for messages.
    [[nodiscard]] virtual const std::string& root() const noexcept = 0;
};

/// With a caller, eight requests are then in flight, which is enough to keep a solid-state disk busy.
inline constexpr unsigned default_io_threads = 7;

/// The real files under `root`, which need not exist yet. A relative root is resolved now.
/// The portable engine starts at most `io_threads` workers; with none, each caller does its own I/O.
[[nodiscard]] std::shared_ptr<FileSystem> open_file_system(const std::string& root, Io io,
                                                           unsigned io_threads = default_io_threads);

/// Runs the requests through a queue, and returns when all have ended.
void run_all(FileSystem& files, std::span<IoRequest> requests);

/// The Error (io_error) for a file or folder that is needed and absent: "cannot <action> <path>: <cause>".
[[nodiscard]] Error missing_file_error(std::string_view action, std::string_view path);

/// Whether the error is that of a process, or a system, that can open no more files.
[[nodiscard]] bool is_out_of_descriptors(const Error& error);

}  // namespace datacache::platform
