#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <filesystem>
#include <functional>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <string_view>

#include "memcache/src/disk/encryption/key_file.hpp"
#include "memcache/src/disk/format/names.hpp"
#include "memcache/src/disk/shared/sharing.hpp"
#include "memcache/src/disk/state/timeline.hpp"
#include "platform/src/file_system.hpp"

namespace datacache::disk {

using platform::File;
using platform::FileKind;
using platform::FileSystem;
using platform::OpenMode;

/// The cache's directory: its lock, its folders, and which of them have changes that are not durable yet.
/// The const functions and `create_partial` are thread-safe; the rest are for one thread at a time.
class Directory {
public:
    /// Makes or upgrades the directory, and locks or shares it; but a read-only cache that does not share
    /// does none of that. Throws Error: directory_in_use, ...
    Directory(const std::shared_ptr<FileSystem>& files, const KeyFile& key_file, Timeline& time,
              const Options& options);

    [[nodiscard]] Sharing* sharing() const noexcept { return sharing_.get(); }

    /// Whether a cache that is open has this session's number, or this temporary folder.
    [[nodiscard]] bool is_live_session(std::uint32_t session) const;
    [[nodiscard]] bool is_live_temporary_folder(const std::string& path) const;

    /// Whether it held no cache until it was last locked.
    [[nodiscard]] bool is_new() const noexcept { return is_new_; }

    /// Whether the lock is still where it was taken. If not, the directory was moved, deleted or emptied.
    [[nodiscard]] bool is_in_place() const;

    /// Makes and locks it again. Throws while a directory that vanished may yet come back, and if it is
    /// shared.
    void restore();

    /// What a writer that was killed left unsynced must be durable before any change builds on it.
    void sync_after_crash();

    /// Deletes this session's temporary folder, and unlocks. An empty lock file tells the next writer that
    /// nothing was left unsynced.
    void close(bool files_are_synced) noexcept;

    [[nodiscard]] std::string base_path(Persistence persistence) const;
    [[nodiscard]] Folder folder_of(std::string_view group, Persistence persistence) const;
    [[nodiscard]] Folder folder_of(const CacheId& id) const {
        return folder_of(id.group(), id.persistence());
    }

    /// Nothing unless this entry of a base folder is a group's.
    [[nodiscard]] std::optional<Folder> folder_at(const platform::DirectoryEntry& entry,
                                                  Persistence persistence) const;
    void for_each_folder(Persistence persistence, const std::function<void(const Folder&)>& visit) const;

    /// False if it was already there.
    bool make_folder(const Folder& folder);

    /// A new file under a name that a later session knows to delete.
    [[nodiscard]] std::unique_ptr<File> create_partial(const std::string& folder_path);
    void discard(const std::string& path) const noexcept;

    /// Deletes up to `budget` entries, following no link. True once the folder is gone, or cannot go.
    bool remove_tree(const std::string& path, std::size_t& budget) const;

    /// An entry of this folder was added, replaced or removed.
    void changed(const std::string& path);

    /// Makes the changes to a folder and its ancestors durable. One that fails is tried again next time.
    void settle(const std::string& path);
    void settle_if_changed(const std::string& path);
    void settle_all();

private:
    void acquire();
    [[nodiscard]] std::unique_ptr<platform::FileLocks> share_lock_file();
    void join(const std::shared_ptr<FileSystem>& files, const Options& options);
    void name_holder() noexcept;
    bool remove_entries(const std::string& path, std::size_t& budget, int depth) const;

    FileSystem* files_;
    const KeyFile* key_file_;
    Timeline* time_;
    bool is_read_only_;
    std::filesystem::path root_;
    std::string temporary_path_;
    std::unique_ptr<File> lock_;  // Of a cache that is alone.
    std::shared_ptr<Sharing> sharing_;
    platform::FileIdentity lock_identity_{};
    bool is_new_ = false;
    bool follows_crash_ = false;
    bool is_upgraded_ = false;
    std::optional<std::chrono::milliseconds> deleted_at_;
    std::set<std::string> unsynced_;
    std::atomic<std::uint64_t> partials_{0};
};

/// A file that is deleted when this is dropped, unless it was given its name.
class PartialFile {
public:
    PartialFile() = default;
    PartialFile(FileSystem& files, Directory& directory, const std::string& folder_path);
    PartialFile(PartialFile&& other) noexcept { *this = std::move(other); }
    PartialFile& operator=(PartialFile&& other) noexcept;
    ~PartialFile();

    [[nodiscard]] const std::shared_ptr<File>& file() const noexcept { return file_; }
    [[nodiscard]] bool is_pending() const noexcept { return directory_ != nullptr; }

    /// The name is durable once its folder is settled.
    void rename_to(const std::string& path);

private:
    FileSystem* files_ = nullptr;
    Directory* directory_ = nullptr;
    std::shared_ptr<File> file_;
};

}  // namespace datacache::disk
