#include "memcache/src/disk/encryption/key_file.hpp"

#include <optional>
#include <string>
#include <thread>

#include "memcache/src/checksum.hpp"
#include "memcache/src/disk/format/bytes.hpp"
#include "memcache/src/disk/format/names.hpp"
#include "platform/src/entropy.hpp"

namespace datacache::disk {
namespace {

using platform::File;
using platform::FileSystem;
using platform::OpenMode;

constexpr const char* key_folder_path = "encryption";
constexpr const char* key_path = "encryption/key";
constexpr const char* next_key_path = "encryption/key.new";
constexpr const char* key_lock_path = "encryption/lock";
constexpr std::string_view wrapping_purpose = "datacache key file";
constexpr std::chrono::milliseconds key_lock_interval{2};

// The fields of a WrappedKey. The checksum tells a damaged file from a wrong key.
constexpr std::uint64_t key_mark = 0x0a59'454b'3143'44dc;  // "\xdc" "DC1KEY\n"
constexpr std::size_t key_checksum_at = 8;
constexpr std::size_t key_salt_at = 16;
constexpr std::size_t key_tag_at = 48;
constexpr std::size_t key_text_at = 64;

/// A data key in the clear, which is wiped when it goes.
struct ClearKey {
    ClearKey() = default;
    ClearKey(const ClearKey&) = delete;
    ClearKey& operator=(const ClearKey&) = delete;

    ~ClearKey() {
        for (volatile std::byte& byte : bytes) {
            byte = std::byte{};
        }
    }

    std::array<std::byte, Cipher::key_bytes> bytes{};
};

std::uint64_t checksum_of(const WrappedKey& wrapped) noexcept {
    return detail::checksum(std::span{wrapped}.subspan(key_salt_at));
}

/// Each wrapping has its own salt, and so its own key: the nonce can be zero.
WrappedKey wrap(const Cipher& key, const ClearKey& data_key) {
    WrappedKey wrapped{};
    const Bytes bytes{wrapped};
    const Bytes salt = bytes.subspan(key_salt_at, key_tag_at - key_salt_at);
    platform::fill_random(salt);

    const Cipher::Tag tag =
        key.derive(salt, wrapping_purpose)->seal({}, {}, data_key.bytes, bytes.subspan(key_text_at));
    std::ranges::copy(tag, &wrapped[key_tag_at]);
    store(wrapped.data(), key_mark);
    store(&wrapped[key_checksum_at], checksum_of(wrapped));
    return wrapped;
}

void unwrap(const FileSystem& files, const Cipher& key, const WrappedKey& wrapped, ClearKey& data_key) {
    const ConstBytes bytes{wrapped};
    Cipher::Tag tag{};
    std::copy_n(&wrapped[key_tag_at], tag.size(), tag.data());
    if (!key.derive(bytes.subspan(key_salt_at, key_tag_at - key_salt_at), wrapping_purpose)
             ->open({}, {}, bytes.subspan(key_text_at), tag, data_key.bytes)) {
        throw Error{ErrorCode::wrong_key, "the directory " + files.root() + " is encrypted with another key"};
    }
}

std::optional<WrappedKey> read_key(FileSystem& files) {
    const std::unique_ptr<File> file = files.open(key_path, OpenMode::read);
    if (!file) {
        return std::nullopt;
    }

    WrappedKey wrapped{};
    if (file->read_at(0, wrapped) != wrapped.size() || load<std::uint64_t>(wrapped.data()) != key_mark ||
        load<std::uint64_t>(&wrapped[key_checksum_at]) != checksum_of(wrapped)) {
        throw Error{ErrorCode::damaged, files.root() + '/' + key_path +
                                            " is damaged, and no item can be read without it; restore that "
                                            "file, or delete the directory"};
    }
    return wrapped;
}

void sync_key_name(FileSystem& files) {
    files.sync_directory(key_folder_path);
    files.sync_directory("");
}

/// The caller holds the lock.
void write_key(FileSystem& files, const WrappedKey& wrapped) {
    files.remove_file(next_key_path);
    const std::unique_ptr<File> file = files.open(next_key_path, OpenMode::create);
    if (!file) {
        throw platform::missing_file_error("create", files.root() + '/' + next_key_path);
    }
    file->write_at(0, wrapped);
    file->sync();
    files.rename(next_key_path, key_path);
}

std::unique_ptr<File> open_key_lock(FileSystem& files) {
    try {
        return files.open(key_lock_path, OpenMode::create);
    } catch (const Error&) {
        if (std::unique_ptr<File> existing = files.open(key_lock_path, OpenMode::update)) {
            return existing;
        }
        throw;
    }
}

/// Held while the key is written, which takes one sync.
std::unique_ptr<File> lock_key(FileSystem& files, std::chrono::milliseconds timeout) {
    std::unique_ptr<File> lock = open_key_lock(files);
    if (!lock) {
        throw platform::missing_file_error("lock", files.root() + '/' + key_lock_path);
    }
    for (std::chrono::milliseconds waited{0}; !lock->try_lock(); waited += key_lock_interval) {
        if (waited > timeout) {
            throw Error{ErrorCode::directory_in_use,
                        "another process is writing the key of " + files.root() + ", and does not finish"};
        }
        std::this_thread::sleep_for(key_lock_interval);
    }
    return lock;
}

bool has_folder(FileSystem& files, const char* path) {
    const std::optional<platform::FileStatus> status = files.status(path);
    return status && status->kind == platform::FileKind::directory;
}

bool has_records_folder(FileSystem& files) {
    return has_folder(files, format1_path) || has_folder(files, version_path);
}

Error not_encrypted_error(const FileSystem& files) {
    return {ErrorCode::wrong_key, "a key was given, but the directory " + files.root() +
                                      " is not encrypted: it has no file " + key_path +
                                      "; open it without a key, or choose a new directory"};
}

/// The directory's key, if it has one. Throws if it has records and none.
std::optional<WrappedKey> find_key(FileSystem& files) {
    // In this order, since another opener writes the key before it makes the folder.
    const bool has_records = has_records_folder(files);
    std::optional<WrappedKey> wrapped = read_key(files);
    if (has_records && !wrapped) {
        throw not_encrypted_error(files);
    }
    if (has_folder(files, format1_path)) {
        throw Error{ErrorCode::wrong_key, "a key was given, but an earlier release has written to " +
                                              files.root() + '/' + format1_path +
                                              " in the clear; delete that folder"};
    }
    return wrapped;
}

/// Returns the directory's key, which is `offered` unless another opener came first.
WrappedKey install_key(FileSystem& files, const WrappedKey& offered, std::chrono::milliseconds timeout) {
    files.ensure_root();
    files.make_directory(key_folder_path);
    const std::unique_ptr<File> lock = lock_key(files, timeout);
    if (const std::optional<WrappedKey> first = read_key(files)) {
        return *first;
    }
    if (has_records_folder(files)) {
        files.remove_file(key_lock_path);
        files.remove_directory(key_folder_path);
        throw not_encrypted_error(files);
    }
    write_key(files, offered);
    return offered;
}

}  // namespace

KeyFile::KeyFile(FileSystem& files, const Options& options)
    : files_{&files}, key_{options.cipher}, lock_timeout_{options.shared_timeout} {
    require_not_missing();
    if (!key_) {
        return;
    }

    ClearKey clear;
    if (const std::optional<WrappedKey> found = find_key(files)) {
        wrapped_ = *found;
    } else if (options.read_only) {
        throw Error{ErrorCode::wrong_key, "a key was given, but the directory " + files.root() +
                                              " holds no encrypted cache yet; a writer has to open it first"};
    } else {
        platform::fill_random(clear.bytes);
        wrapped_ = install_key(files, wrap(*key_, clear), lock_timeout_);
    }
    unwrap(files, *key_, wrapped_, clear);
    data_key_ = key_->with_key(clear.bytes);

    // Whoever wrote the key may not have synced its name, and every record depends on it.
    if (!options.read_only) {
        sync_key_name(files);
    }
}

void KeyFile::restore() const {
    if (!key_) {
        return;
    }
    const std::optional<WrappedKey> found = find_key(*files_);
    if (found == wrapped_) {
        return;
    }

    // A key that another cache has written meanwhile serves only if it wraps the same data key.
    ClearKey clear;
    unwrap(*files_, *key_, found ? *found : install_key(*files_, wrapped_, lock_timeout_), clear);
    if (key_->with_key(clear.bytes)->mac({}, {}) != data_key_->mac({}, {})) {
        throw Error{ErrorCode::wrong_key, "another cache has made the directory " + files_->root() +
                                              " anew, with another data key; open it again"};
    }
    sync_key_name(*files_);
}

void KeyFile::require_not_missing() const {
    if (!key_ && has_folder(*files_, key_folder_path)) {
        throw Error{ErrorCode::wrong_key,
                    "the directory " + files_->root() + " is encrypted, and no key was given"};
    }
}

void rewrap_data_key(FileSystem& files, const Cipher& old_key, const Cipher& new_key) {
    ClearKey clear;
    const auto read_data_key = [&] {
        const std::optional<WrappedKey> wrapped = read_key(files);
        if (!wrapped) {
            throw Error{ErrorCode::wrong_key, "the directory " + files.root() + " holds no encrypted cache"};
        }
        unwrap(files, old_key, *wrapped, clear);
    };

    // Once so that a wrong key changes nothing, and again in case another process has changed it since.
    read_data_key();
    const std::unique_ptr<File> lock = lock_key(files, Options{}.shared_timeout);
    read_data_key();
    write_key(files, wrap(new_key, clear));
    sync_key_name(files);
}

}  // namespace datacache::disk

void datacache::rekey(const std::filesystem::path& directory, const Cipher& old_key, const Cipher& new_key) {
    disk::rewrap_data_key(*platform::open_file_system(directory.string(), Io::portable, 0), old_key, new_key);
}
