#include "memcache/src/disk/state/directory.hpp"

#include <array>
#include <limits>
#include <thread>
#include <utility>

#include "memcache/src/checksum.hpp"
#include "memcache/src/disk/state/upgrade.hpp"
#include "platform/internal/process.hpp"

namespace datacache::disk {
namespace {

/// A directory that is deleted has this long to come back before it is made again.
constexpr std::chrono::seconds vanished_grace{2};

/// The cache's own folders are three deep.
constexpr int max_removal_depth = 16;

constexpr int most_tries_to_share = 25;
constexpr int most_tries_during_upgrade = 1000;
constexpr std::chrono::milliseconds time_between_tries{10};

LockName temporary_folder_lock(std::string_view path) noexcept {
    return {LockName::Kind::temporary, detail::checksum(std::as_bytes(std::span{path}))};
}

std::string read_lock_holder(File& lock) {
    std::array<char, 256> text{};
    const std::size_t length = lock.read_at(0, std::as_writable_bytes(std::span{text}));
    char* const end =
        std::find_if(text.data(), text.data() + length, [](char c) { return c < ' ' || c > '~'; });
    return end == text.data() ? "another cache" : std::string{text.data(), end};
}

std::unique_ptr<File> open_lock_file(FileSystem& files, const std::string& path) {
    std::unique_ptr<File> lock = files.open(path, OpenMode::update);
    try {
        lock = lock ? std::move(lock) : files.open(path, OpenMode::create);
    } catch (const Error&) {
        // Another opener may have just made it.
        lock = files.open(path, OpenMode::update);
        if (!lock) {
            throw;
        }
    }
    return lock;
}

/// Null if there is no such folder.
std::unique_ptr<File> lock_folder(FileSystem& files, const char* folder) {
    std::unique_ptr<File> lock =
        is_folder(files, folder) ? open_lock_file(files, std::string{folder} + "/lock") : nullptr;
    if (lock && !lock->try_lock()) {
        const std::string holder = read_lock_holder(*lock);
        throw Error{ErrorCode::directory_in_use,
                    "the directory " + files.root() + " is in use by " + holder +
                        (shared_holder_line.starts_with(holder) ? "; set `shared` to join them"
                                                                : "; close that cache") +
                        ", choose another directory, or open this one read-only"};
    }
    return lock;
}

/// Returns the lock, if the folder that it is in has become that of format 2.
std::unique_ptr<File> upgrade(FileSystem& files, std::int64_t wall_ms) {
    std::unique_ptr<File> lock = lock_folder(files, format1_path);

    // Another opener may have upgraded the directory, and closed it, since the folder was seen.
    if (!lock || !is_folder(files, format1_path)) {
        return nullptr;
    }

    const std::unique_ptr<File> other_lock = lock_folder(files, version_path);
    const bool is_taken = is_format1(files);
    adopt_format1(files, wall_ms);
    return is_taken ? std::move(lock) : nullptr;
}

}  // namespace

Directory::Directory(const std::shared_ptr<FileSystem>& files, const KeyFile& key_file, Timeline& time,
                     const Options& options)
    : files_{files.get()}, key_file_{&key_file}, time_{&time}, is_read_only_{options.read_only} {
    if (options.shared || !options.read_only) {
        std::error_code ignored;
        root_ = std::filesystem::absolute(files->root(), ignored);
        options.shared ? join(files, options) : acquire();
    }

    // The folder is made when it is first needed, so only its lock keeps another cache from taking the name.
    const std::string host = platform::host_name();
    std::int64_t wall_ms = time.wall_ms();
    do {
        temporary_path_ = std::string{version_path} + '/' + temporary_folder_name(host, wall_ms++);
    } while (files->status(temporary_path_) ||
             (sharing_ && !sharing_->membership.try_lock(temporary_folder_lock(temporary_path_))));
}

void Directory::join(const std::shared_ptr<FileSystem>& files, const Options& options) {
    // Another cache that shares may have the directory to itself for a moment, to upgrade it.
    std::unique_ptr<platform::FileLocks> locks;
    for (int tries = 1; !locks; ++tries) {
        try {
            locks = share_lock_file();
        } catch (const Error& error) {
            // From the renaming of `v1` until the file of that name is made, the holder is upgrading.
            const int most_tries =
                files_->status(format1_path) ? most_tries_to_share : most_tries_during_upgrade;
            if (error.code() != ErrorCode::directory_in_use || tries >= most_tries) {
                throw;
            }
            std::this_thread::sleep_for(time_between_tries);
        }
    }
    if (files_->status(blocked_index_path)) {
        throw Error{ErrorCode::unsupported,
                    "cannot share " + files_->root() +
                        ": it has items in the blocked layout, which cannot be shared"};
    }

    is_upgraded_ = finish_upgrade(*files_);
    sharing_ = std::make_shared<Sharing>(files, std::move(locks), options);
    sharing_->changes.conceal_with(key_file_->data_key());
    static_cast<void>(sharing_->membership.try_lock({LockName::Kind::session, time_->session()},
                                                    platform::LockMode::shared));
    unsynced_ = {"", version_path};
}

std::unique_ptr<platform::FileLocks> Directory::share_lock_file() {
    files_->ensure_root();
    if (const std::unique_ptr<File> upgrading = upgrade(*files_, time_->wall_ms())) {
        finish_upgrade(*files_);
    }
    files_->make_directory(version_path);
    key_file_->require_not_missing();
    const std::unique_ptr<File> lock = open_lock_file(*files_, lock_path);
    if (!lock) {
        throw platform::missing_file_error("lock", files_->root());
    }

    std::unique_ptr<platform::FileLocks> locks = files_->open_locks(lock_path);
    if (!locks->try_share_file()) {
        throw Error{ErrorCode::directory_in_use,
                    "the directory " + files_->root() + " is in use by " + read_lock_holder(*lock) +
                        ", which does not share it; close that cache, or have it set `shared` too"};
    }
    lock_identity_ = lock->status().identity;
    return locks;
}

bool Directory::is_live_session(std::uint32_t session) const {
    return session == time_->session() ||
           (sharing_ && sharing_->membership.is_locked_by_another({LockName::Kind::session, session}));
}

bool Directory::is_live_temporary_folder(const std::string& path) const {
    return path == temporary_path_ ||
           (sharing_ && sharing_->membership.is_locked_by_another(temporary_folder_lock(path)));
}

void Directory::acquire() {
    files_->ensure_root();
    key_file_->restore();
    std::unique_ptr<File> lock = upgrade(*files_, time_->wall_ms());
    const bool made = !lock && files_->make_directory(version_path);
    key_file_->require_not_missing();
    lock = lock ? std::move(lock) : lock_folder(*files_, version_path);
    if (!lock) {
        throw platform::missing_file_error("lock", files_->root());
    }
    is_upgraded_ = finish_upgrade(*files_);

    const platform::FileStatus status = lock->status();
    lock_identity_ = status.identity;
    follows_crash_ = status.size_bytes != 0;
    lock_ = std::move(lock);
    is_new_ = made;
    name_holder();

    // A session that wrote nothing leaves these unsynced.
    unsynced_ = {"", version_path};
}

void Directory::name_holder() noexcept {
    try {
        // A lock file that is not empty tells the next session of a crash. Setting its length needs no data
        // block, so this works on a full disk.
        if (!follows_crash_) {
            lock_->resize(1);
        }
        const std::string holder =
            "process " + std::to_string(platform::process_id()) + " on " + platform::host_name() + '\n';
        lock_->write_at(0, std::as_bytes(std::span{holder}));
    } catch (const std::exception&) {
        // A full disk must not keep the cache from opening: it may be about to make room.
    }
}

bool Directory::is_in_place() const {
    // Our handle follows a directory that is moved, but the next session opens it by path, so check both.
    std::error_code ignored;
    const std::optional<platform::FileStatus> status = files_->status(lock_path);
    return status && status->identity == lock_identity_ &&
           std::filesystem::exists(root_ / lock_path, ignored);
}

void Directory::sync_after_crash() {
    if (follows_crash_) {
        files_->sync_all();
        follows_crash_ = false;
    }
    if (sharing_ && !is_read_only_ && sharing_->membership.state().needs_sync != 0) {
        files_->sync_all();
        sharing_->membership.state().needs_sync = 0;
    }
    if ((lock_ || sharing_) && !is_upgraded_) {
        is_upgraded_ = finish_upgrade(*files_);
    }
}

void Directory::restore() {
    if (sharing_) {
        throw Error{ErrorCode::io_error,
                    "cannot write to the shared directory " + files_->root() +
                        ": it was moved, deleted or emptied in use; close the cache, and open it again"};
    }
    if (std::error_code ignored; !std::filesystem::is_directory(root_, ignored)) {
        // A directory that was moved away still has its items, so it is never replaced by an empty one.
        const bool was_deleted = !files_->status("");
        if (was_deleted && !deleted_at_) {
            deleted_at_ = time_->steady();
        }
        if (!was_deleted || time_->steady() - *deleted_at_ < vanished_grace) {
            throw platform::missing_file_error("write to the directory", files_->root());
        }
    }
    acquire();
    deleted_at_.reset();
}

void Directory::close(bool files_are_synced) noexcept {
    if (!lock_ && !sharing_) {
        return;
    }
    try {
        std::size_t budget = std::numeric_limits<std::size_t>::max();
        remove_tree(temporary_path_, budget);

        unsynced_.erase("");
        unsynced_.erase(version_path);
        if (lock_ && files_are_synced && unsynced_.empty() && !follows_crash_) {
            lock_->resize(0);
        }
    } catch (const std::exception&) {
        // The next session tidies up, as after a crash.
    }
    lock_.reset();
    if (sharing_) {
        sharing_->membership.leave();
    }
}

std::string Directory::base_path(Persistence persistence) const {
    if (persistence == Persistence::temporary) {
        return temporary_path_;
    }
    return persistence == Persistence::permanent ? permanent_path : eternal_path;
}

Folder Directory::folder_of(std::string_view group, Persistence persistence) const {
    Folder folder{base_path(persistence) + '/' + group_folder_name(group), hash_group(group), persistence};

    // A read-only cache renames nothing, so it may find the folder under the name that format 1 gave it.
    if (is_read_only_ && is_device_name(group) && parse_group_folder_name(group)) {
        if (std::string plain = (base_path(persistence) + '/').append(group); files_->status(plain)) {
            folder.path = std::move(plain);
        }
    }
    return folder;
}

std::optional<Folder> Directory::folder_at(const platform::DirectoryEntry& entry,
                                           Persistence persistence) const {
    const std::optional<std::uint64_t> hash = parse_group_folder_name(entry.name);
    if (entry.kind != FileKind::directory || !hash) {
        return std::nullopt;
    }
    return Folder{base_path(persistence) + '/' + entry.name, *hash, persistence};
}

void Directory::for_each_folder(Persistence persistence,
                                const std::function<void(const Folder&)>& visit) const {
    const auto reader = files_->list(base_path(persistence));
    while (const auto entry = reader ? reader->next() : std::nullopt) {
        if (const std::optional<Folder> folder = folder_at(*entry, persistence)) {
            visit(*folder);
        }
    }
}

bool Directory::make_folder(const Folder& folder) {
    const std::string base = base_path(folder.persistence);
    if (!files_->status(base) && files_->make_directory(base)) {
        changed(version_path);
    }
    const bool made = files_->make_directory(folder.path);
    if (made) {
        changed(base);
    }
    return made;
}

std::unique_ptr<File> Directory::create_partial(const std::string& folder_path) {
    const std::string path = folder_path + '/' + partial_file_name(time_->session(), partials_++);
    std::unique_ptr<File> file = files_->open(path, OpenMode::create);
    if (!file) {
        throw platform::missing_file_error("create a file in", files_->root() + '/' + folder_path);
    }
    return file;
}

void Directory::discard(const std::string& path) const noexcept {
    try {
        files_->remove_file(path);
    } catch (const std::exception&) {
        // The next session's scan deletes it.
    }
}

bool Directory::remove_tree(const std::string& path, std::size_t& budget) const {
    return remove_entries(path, budget, 0);
}

bool Directory::remove_entries(const std::string& path, std::size_t& budget, int depth) const {
    const auto reader = depth < max_removal_depth ? files_->list(path) : nullptr;
    while (const auto entry = reader ? reader->next() : std::nullopt) {
        if (budget == 0) {
            return false;
        }
        const std::string child = path + '/' + entry->name;
        if (entry->kind != FileKind::directory) {
            budget -= files_->remove_file(child) ? 1U : 0U;
        } else if (!remove_entries(child, budget, depth + 1)) {
            return false;
        }
    }
    if (files_->remove_directory(path) && budget != 0) {
        --budget;
    }
    return true;
}

void Directory::changed(const std::string& path) {
    if (!path.starts_with(temporary_path_)) {
        unsynced_.insert(path);
    }
}

void Directory::settle_if_changed(const std::string& path) {
    if (unsynced_.contains(path)) {
        settle(path);
    }
}

void Directory::settle_all() {
    // These two matter only to what is below them, and are settled with it.
    const auto is_below_root = [](const std::string& path) { return !path.empty() && path != version_path; };
    for (auto path = unsynced_.end();
         (path = std::ranges::find_if(unsynced_, is_below_root)) != unsynced_.end();) {
        settle(std::string{*path});
    }
}

void Directory::settle(const std::string& path) {
    if (unsynced_.empty() || path.starts_with(temporary_path_)) {
        return;
    }
    if (!path.empty()) {
        settle(parent_path(path));
    }
    if (unsynced_.contains(path)) {
        // If the folder has been removed, syncing its parent makes the removal durable.
        if (path.empty() || files_->status(path)) {
            files_->sync_directory(path);
        } else {
            changed(parent_path(path));
            settle(parent_path(path));
        }
        unsynced_.erase(path);
    }
}

PartialFile::PartialFile(FileSystem& files, Directory& directory, const std::string& folder_path)
    : files_{&files}, directory_{&directory}, file_{directory.create_partial(folder_path)} {}

PartialFile& PartialFile::operator=(PartialFile&& other) noexcept {
    std::swap(files_, other.files_);
    std::swap(directory_, other.directory_);
    std::swap(file_, other.file_);
    return *this;
}

PartialFile::~PartialFile() {
    if (is_pending()) {
        directory_->discard(file_->path());
    }
}

void PartialFile::rename_to(const std::string& path) {
    directory_->changed(parent_path(path));
    files_->rename(file_->path(), path);
    directory_ = nullptr;
}

}  // namespace datacache::disk
