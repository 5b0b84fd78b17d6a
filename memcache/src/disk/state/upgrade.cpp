#include "memcache/src/disk/state/upgrade.hpp"

#include <atomic>
#include <vector>

#include "memcache/src/disk/format/names.hpp"
#include "platform/src/forwarding_file_system.hpp"

namespace datacache::disk {
namespace {

std::string in_format1(std::string_view path) {
    return std::string{format1_path}.append(path.substr(std::string_view{version_path}.size()));
}

bool format1_has_items(platform::FileSystem& files) {
    for (const char* base : {permanent_path, eternal_path}) {
        if (const auto reader = files.list(in_format1(base)); reader && reader->next()) {
            return true;
        }
    }
    return files.status(in_format1(blocked_index_path)).has_value();
}

void rename_device_folders(platform::FileSystem& files, const std::string& base) {
    std::vector<std::string> names;
    const auto reader = files.list(base);
    while (const auto entry = reader ? reader->next() : std::nullopt) {
        if (entry->kind == platform::FileKind::directory && is_device_name(entry->name) &&
            parse_group_folder_name(entry->name)) {
            names.push_back(entry->name);
        }
    }

    for (const std::string& name : names) {
        if (const std::string path = base + '/' + group_folder_name(name); !files.status(path)) {
            files.rename((base + '/').append(name), path);
        }
    }
    if (reader) {
        files.sync_directory(base);
    }
}

class Format1View final : public platform::ForwardingFileSystem {
public:
    explicit Format1View(const std::shared_ptr<FileSystem>& files)
        : ForwardingFileSystem{files}, files_{files.get()} {}

    std::unique_ptr<platform::File> open(const std::string& path, platform::OpenMode mode) override {
        return files_->open(resolve(path), mode);
    }

    std::unique_ptr<platform::DirectoryReader> list(const std::string& path) override {
        return files_->list(resolve(path));
    }

    std::optional<platform::FileStatus> status(const std::string& path) override {
        return files_->status(resolve(path));
    }

private:
    std::string resolve(const std::string& path) {
        if (is_upgraded_ || !path.starts_with(version_path)) {
            return path;
        }
        if (is_format1(*files_)) {
            return in_format1(path);
        }
        is_upgraded_ = is_folder(*files_, version_path);
        return path;
    }

    FileSystem* files_;
    std::atomic<bool> is_upgraded_{false};
};

}  // namespace

bool is_folder(platform::FileSystem& files, const std::string& path) {
    const std::optional<platform::FileStatus> status = files.status(path);
    return status && status->kind == platform::FileKind::directory;
}

bool is_format1(platform::FileSystem& files) {
    return is_folder(files, format1_path) && (!is_folder(files, version_path) || format1_has_items(files));
}

void adopt_format1(platform::FileSystem& files, std::int64_t wall_ms) {
    const bool has_items = is_format1(files);
    if (files.status(version_path)) {
        std::string aside;
        do {
            aside = "superseded-" + std::to_string(wall_ms++);
        } while (files.status(aside));
        files.rename(has_items ? version_path : format1_path, aside);
        files.sync_directory("");
    }
    if (has_items) {
        files.rename(format1_path, version_path);
    }
}

bool finish_upgrade(platform::FileSystem& files) {
    if (const auto status = files.status(format1_path);
        status && status->kind != platform::FileKind::directory) {
        return true;
    }

    // The file says that the upgrade has ended, so all the renaming is durable before it is made.
    files.sync_directory("");
    rename_device_folders(files, permanent_path);
    rename_device_folders(files, eternal_path);
    try {
        static_cast<void>(files.open(format1_path, platform::OpenMode::create));
    } catch (const Error& error) {
        if (error.code() == ErrorCode::disk_full) {
            return false;
        }
        if (is_folder(files, format1_path)) {
            throw Error{ErrorCode::directory_in_use,
                        "release 0.1 opened the directory " + files.root() + " during its upgrade"};
        }
        if (!files.status(format1_path)) {
            throw;
        }
    }
    return true;
}

std::shared_ptr<platform::FileSystem> with_format1_view(const std::shared_ptr<platform::FileSystem>& files) {
    return std::make_shared<Format1View>(files);
}

std::string stored_path(platform::FileSystem& files, const std::string& path) {
    return path.starts_with(version_path) && is_format1(files) ? in_format1(path) : path;
}

}  // namespace datacache::disk
