#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "platform/src/forwarding_file_system.hpp"

namespace datacache::testing {

enum class FileOperation : std::uint8_t {
    ensure_root,
    open,  ///< Of a file that exists.
    create,
    read,
    write,
    sync,
    resize,
    preallocate,
    list,
    status,  ///< Of a path; asking an open file is not an operation.
    make_directory,
    rename,  ///< The hook is given the new path.
    remove,  ///< Of a file.
    remove_directory,
    sync_directory,
    sync_all,
    set_modified,
};

/// The real files under a root, with a hook that can watch, delay or fail each operation. Thread-safe.
class FaultyFileSystem final : public platform::ForwardingFileSystem {
public:
    /// Runs before the operation, on its thread and under no lock, so it may block, and may run on several
    /// threads at once. Returns 0, or an errno value with which the operation fails and does nothing.
    /// The path is relative to the root. It hears of a queue's request when that is submitted.
    using Hook = std::function<int(FileOperation, const std::string& path)>;

    explicit FaultyFileSystem(const std::string& root, Io io = Io::automatic);

    /// Puts the hook in front of another file system.
    explicit FaultyFileSystem(const std::shared_ptr<FileSystem>& inner);

    /// Applies to files that are already open too. A call under way finishes with the old hook.
    void set_hook(Hook hook);

    /// What `space` reports as available; nothing for the truth.
    void set_available_bytes(std::optional<std::uint64_t> bytes);

    bool ensure_root() override;
    std::unique_ptr<platform::File> open(const std::string& path, platform::OpenMode mode) override;
    std::unique_ptr<platform::DirectoryReader> list(const std::string& path) override;
    std::optional<platform::FileStatus> status(const std::string& path) override;
    bool make_directory(const std::string& path) override;
    void rename(const std::string& from, const std::string& to) override;
    bool remove_file(const std::string& path) override;
    bool remove_directory(const std::string& path) override;
    void sync_directory(const std::string& path) override;
    void sync_all() override;
    void set_modified(const std::string& path, std::int64_t modified_ns) override;
    platform::DiskSpace space() override;
    std::unique_ptr<platform::IoQueue> open_queue() override;

private:
    struct Faults;
    class FaultyFile;
    class FaultyQueue;

    std::shared_ptr<Faults> faults_;  // Shared with open files, which may outlive this.
};

}  // namespace datacache::testing
