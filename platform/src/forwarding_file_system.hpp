#pragma once

#include <memory>
#include <string>
#include <utility>

#include "platform/src/file_system.hpp"

// Bases for decorators of the file seam: each passes every call on.

namespace datacache::platform {

class ForwardingFile : public File {
public:
    explicit ForwardingFile(std::unique_ptr<File> inner) : inner_{std::move(inner)} {}

    std::size_t read_at(std::uint64_t offset, std::span<std::byte> out) override {
        return inner_->read_at(offset, out);
    }
    void write_at(std::uint64_t offset, std::span<const std::byte> bytes) override {
        inner_->write_at(offset, bytes);
    }
    void read_ahead(std::uint64_t offset, std::uint64_t bytes) noexcept override {
        inner_->read_ahead(offset, bytes);
    }
    void sync() override { inner_->sync(); }
    void resize(std::uint64_t bytes) override { inner_->resize(bytes); }
    void preallocate(std::uint64_t bytes) override { inner_->preallocate(bytes); }
    bool set_direct(bool direct) override { return inner_->set_direct(direct); }
    bool try_lock() override { return inner_->try_lock(); }
    FileStatus status() override { return inner_->status(); }
    [[nodiscard]] const std::string& path() const noexcept override { return inner_->path(); }
    [[nodiscard]] File& undecorated() noexcept override { return inner_->undecorated(); }

private:
    std::unique_ptr<File> inner_;
};

class ForwardingFileSystem : public FileSystem {
public:
    explicit ForwardingFileSystem(std::shared_ptr<FileSystem> inner) : inner_{std::move(inner)} {}

    bool ensure_root() override { return inner_->ensure_root(); }

    std::unique_ptr<File> open(const std::string& path, OpenMode mode) override {
        return inner_->open(path, mode);
    }

    std::unique_ptr<DirectoryReader> list(const std::string& path) override { return inner_->list(path); }
    std::optional<FileStatus> status(const std::string& path) override { return inner_->status(path); }
    std::unique_ptr<FileLocks> open_locks(const std::string& path) override {
        return inner_->open_locks(path);
    }
    bool make_directory(const std::string& path) override { return inner_->make_directory(path); }
    void rename(const std::string& from, const std::string& to) override { inner_->rename(from, to); }
    bool remove_file(const std::string& path) override { return inner_->remove_file(path); }
    bool remove_directory(const std::string& path) override { return inner_->remove_directory(path); }
    void sync_directory(const std::string& path) override { inner_->sync_directory(path); }
    void sync_all() override { inner_->sync_all(); }

    void set_modified(const std::string& path, std::int64_t modified_ns) override {
        inner_->set_modified(path, modified_ns);
    }

    DiskSpace space() override { return inner_->space(); }

    std::unique_ptr<IoQueue> open_queue() override { return inner_->open_queue(); }

    [[nodiscard]] Io engine() const noexcept override { return inner_->engine(); }
    [[nodiscard]] std::string engine_reason() const override { return inner_->engine_reason(); }
    [[nodiscard]] const std::string& root() const noexcept override { return inner_->root(); }

private:
    std::shared_ptr<FileSystem> inner_;
};

}  // namespace datacache::platform
