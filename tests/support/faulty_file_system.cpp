#include "tests/support/faulty_file_system.hpp"

#include <array>
#include <mutex>
#include <utility>

#include "platform/src/files/file_error.hpp"
#include "platform/src/io/request_list.hpp"

namespace datacache::testing {

using platform::IoRequest;

namespace {

FileOperation operation_of(const IoRequest& request) noexcept {
    if (request.kind == IoRequest::Kind::sync) {
        return FileOperation::sync;
    }
    return request.kind == IoRequest::Kind::read ? FileOperation::read : FileOperation::write;
}

}  // namespace

struct FaultyFileSystem::Faults {
    int ask(FileOperation operation, const std::string& path) {
        std::unique_lock lock{mutex};
        const std::shared_ptr<const Hook> current = hook;
        lock.unlock();
        return current && *current ? (*current)(operation, path) : 0;
    }

    void check(FileOperation operation, std::string_view action, const std::string& path) {
        if (const int error_number = ask(operation, path); error_number != 0) {
            throw platform::file_error(error_number, action, root + '/' + path);
        }
    }

    std::string root;
    std::mutex mutex;
    std::shared_ptr<const Hook> hook;
    std::optional<std::uint64_t> available_bytes;
};

class FaultyFileSystem::FaultyFile final : public platform::ForwardingFile {
public:
    FaultyFile(std::unique_ptr<File> inner, std::shared_ptr<Faults> faults)
        : ForwardingFile{std::move(inner)}, faults_{std::move(faults)} {}

    std::size_t read_at(std::uint64_t offset, std::span<std::byte> out) override {
        faults_->check(FileOperation::read, "read", path());
        return ForwardingFile::read_at(offset, out);
    }

    void write_at(std::uint64_t offset, std::span<const std::byte> bytes) override {
        faults_->check(FileOperation::write, "write", path());
        ForwardingFile::write_at(offset, bytes);
    }

    void sync() override {
        faults_->check(FileOperation::sync, "sync", path());
        ForwardingFile::sync();
    }

    void resize(std::uint64_t bytes) override {
        faults_->check(FileOperation::resize, "resize", path());
        ForwardingFile::resize(bytes);
    }

    void preallocate(std::uint64_t bytes) override {
        faults_->check(FileOperation::preallocate, "reserve space for", path());
        ForwardingFile::preallocate(bytes);
    }

private:
    std::shared_ptr<Faults> faults_;
};

class FaultyFileSystem::FaultyQueue final : public platform::IoQueue {
public:
    FaultyQueue(std::unique_ptr<IoQueue> inner, Faults& faults)
        : inner_{std::move(inner)}, faults_{&faults} {}

    void submit(IoRequest& request) override {
        constexpr std::array actions{"read", "write", "sync"};
        try {
            faults_->check(operation_of(request), actions[static_cast<std::size_t>(request.kind)],
                           request.file->path());
        } catch (const Error& error) {
            request.transferred_bytes = 0;
            request.error = error;
            failed_.push(request);
            return;
        }
        inner_->submit(request);
    }

    IoRequest& wait() noexcept override { return failed_.empty() ? inner_->wait() : failed_.pop(); }

private:
    std::unique_ptr<IoQueue> inner_;
    Faults* faults_;
    platform::RequestList failed_;
};

FaultyFileSystem::FaultyFileSystem(const std::string& root, Io io)
    : FaultyFileSystem{platform::open_file_system(root, io)} {}

FaultyFileSystem::FaultyFileSystem(const std::shared_ptr<FileSystem>& inner)
    : ForwardingFileSystem{inner}, faults_{std::make_shared<Faults>()} {
    faults_->root = inner->root();
}

void FaultyFileSystem::set_hook(Hook hook) {
    auto replacement = std::make_shared<const Hook>(std::move(hook));
    const std::lock_guard lock{faults_->mutex};
    faults_->hook.swap(replacement);
}

void FaultyFileSystem::set_available_bytes(std::optional<std::uint64_t> bytes) {
    const std::lock_guard lock{faults_->mutex};
    faults_->available_bytes = bytes;
}

bool FaultyFileSystem::ensure_root() {
    faults_->check(FileOperation::ensure_root, "make the directory", "");
    return ForwardingFileSystem::ensure_root();
}

std::unique_ptr<platform::File> FaultyFileSystem::open(const std::string& path, platform::OpenMode mode) {
    const bool creating = mode == platform::OpenMode::create;
    faults_->check(creating ? FileOperation::create : FileOperation::open, creating ? "create" : "open",
                   path);
    std::unique_ptr<platform::File> file = ForwardingFileSystem::open(path, mode);
    return file ? std::make_unique<FaultyFile>(std::move(file), faults_) : nullptr;
}

std::unique_ptr<platform::DirectoryReader> FaultyFileSystem::list(const std::string& path) {
    faults_->check(FileOperation::list, "list", path);
    return ForwardingFileSystem::list(path);
}

std::optional<platform::FileStatus> FaultyFileSystem::status(const std::string& path) {
    faults_->check(FileOperation::status, "examine", path);
    return ForwardingFileSystem::status(path);
}

bool FaultyFileSystem::make_directory(const std::string& path) {
    faults_->check(FileOperation::make_directory, "make the directory", path);
    return ForwardingFileSystem::make_directory(path);
}

void FaultyFileSystem::rename(const std::string& from, const std::string& to) {
    faults_->check(FileOperation::rename, "rename a file to", to);
    ForwardingFileSystem::rename(from, to);
}

bool FaultyFileSystem::remove_file(const std::string& path) {
    faults_->check(FileOperation::remove, "remove", path);
    return ForwardingFileSystem::remove_file(path);
}

bool FaultyFileSystem::remove_directory(const std::string& path) {
    faults_->check(FileOperation::remove_directory, "remove", path);
    return ForwardingFileSystem::remove_directory(path);
}

void FaultyFileSystem::sync_directory(const std::string& path) {
    faults_->check(FileOperation::sync_directory, "sync", path);
    ForwardingFileSystem::sync_directory(path);
}

void FaultyFileSystem::sync_all() {
    faults_->check(FileOperation::sync_all, "sync", "");
    ForwardingFileSystem::sync_all();
}

void FaultyFileSystem::set_modified(const std::string& path, std::int64_t modified_ns) {
    faults_->check(FileOperation::set_modified, "set the time of", path);
    ForwardingFileSystem::set_modified(path, modified_ns);
}

platform::DiskSpace FaultyFileSystem::space() {
    platform::DiskSpace space = ForwardingFileSystem::space();
    const std::lock_guard lock{faults_->mutex};
    space.available_bytes = faults_->available_bytes.value_or(space.available_bytes);
    return space;
}

std::unique_ptr<platform::IoQueue> FaultyFileSystem::open_queue() {
    return std::make_unique<FaultyQueue>(ForwardingFileSystem::open_queue(), *faults_);
}

}  // namespace datacache::testing
