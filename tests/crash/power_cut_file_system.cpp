#include "tests/crash/power_cut_file_system.hpp"

#include <utility>

#include "platform/src/io/request_list.hpp"

namespace datacache::testing {

using platform::IoRequest;

namespace {

std::string_view as_logged_text(std::span<const std::byte> bytes) {
    return {reinterpret_cast<const char*>(bytes.data()), bytes.size()};
}

std::string bytes_written_by(const IoRequest& request) {
    std::string bytes;
    for (const std::span<std::byte> part : request.parts) {
        bytes += as_logged_text(part);
    }
    bytes.resize(request.transferred_bytes);
    return bytes;
}

std::shared_ptr<platform::FileSystem> open_image(const ChangeLog& log, const std::filesystem::path& root,
                                                 Io io) {
    write_image(log.image(), root);
    return platform::open_file_system(root, io);
}

}  // namespace

class PowerCutFileSystem::LoggedFile final : public platform::ForwardingFile {
public:
    LoggedFile(std::unique_ptr<File> inner, PowerCutFileSystem& owner, ChangeLog::Node node)
        : ForwardingFile{std::move(inner)}, owner_{owner}, node_{node} {}

    void write_at(std::uint64_t offset, std::span<const std::byte> bytes) override {
        const std::lock_guard lock{owner_.mutex_};
        ForwardingFile::write_at(offset, bytes);
        owner_.log_.write(node_, offset, std::string{as_logged_text(bytes)});
    }

    void sync() override {
        const std::lock_guard lock{owner_.mutex_};
        if (owner_.skipped_ != SkippedSyncs::files) {
            owner_.log_.sync(node_);
        }
    }

    void resize(std::uint64_t bytes) override {
        const std::lock_guard lock{owner_.mutex_};
        ForwardingFile::resize(bytes);
        owner_.log_.resize(node_, bytes);
    }

    void preallocate(std::uint64_t bytes) override {
        const std::lock_guard lock{owner_.mutex_};
        const bool grows = bytes > status().size_bytes;
        ForwardingFile::preallocate(bytes);
        if (grows) {
            owner_.log_.resize(node_, bytes);
        }
    }

private:
    PowerCutFileSystem& owner_;
    ChangeLog::Node node_;
};

/// A write is logged when it ends and a sync when it is submitted, so a sync never covers a write that was
/// outstanding beside it: a queue runs its requests in any order.
class PowerCutFileSystem::LoggedQueue final : public platform::IoQueue {
public:
    LoggedQueue(std::unique_ptr<IoQueue> inner, PowerCutFileSystem& owner)
        : inner_{std::move(inner)}, owner_{owner} {}

    ~LoggedQueue() override {
        while (transfers_ != 0) {
            static_cast<void>(wait());
        }
    }

    LoggedQueue(const LoggedQueue&) = delete;
    LoggedQueue& operator=(const LoggedQueue&) = delete;

    void submit(IoRequest& request) override {
        if (request.kind != IoRequest::Kind::sync) {
            inner_->submit(request);
            ++transfers_;
            return;
        }

        const std::lock_guard lock{owner_.mutex_};
        if (owner_.skipped_ != SkippedSyncs::files) {
            owner_.log_.sync(node_of(request));
        }
        request.transferred_bytes = 0;
        request.error.reset();
        synced_.push(request);
    }

    IoRequest& wait() noexcept override {
        if (!synced_.empty()) {
            return synced_.pop();
        }

        IoRequest& ended = inner_->wait();
        --transfers_;
        if (ended.kind == IoRequest::Kind::write) {
            const std::lock_guard lock{owner_.mutex_};
            owner_.log_.write(node_of(ended), ended.offset, bytes_written_by(ended));
        }
        return ended;
    }

private:
    [[nodiscard]] ChangeLog::Node node_of(const IoRequest& request) const {
        return owner_.nodes_.at(&request.file->undecorated());
    }

    std::unique_ptr<IoQueue> inner_;
    PowerCutFileSystem& owner_;
    platform::RequestList synced_;
    std::size_t transfers_ = 0;
};

PowerCutFileSystem::PowerCutFileSystem(const std::filesystem::path& root, Io io, ChangeLog log,
                                       SkippedSyncs skipped)
    : ForwardingFileSystem{open_image(log, root, io)}, skipped_{skipped}, log_{std::move(log)} {}

ChangeLog PowerCutFileSystem::log() const {
    const std::lock_guard lock{mutex_};
    return log_;
}

Moment PowerCutFileSystem::now() const {
    const std::lock_guard lock{mutex_};
    return log_.now();
}

std::unique_ptr<platform::File> PowerCutFileSystem::open(const std::string& path, platform::OpenMode mode) {
    const std::lock_guard lock{mutex_};
    std::unique_ptr<platform::File> file = ForwardingFileSystem::open(path, mode);
    if (!file) {
        return nullptr;
    }
    const ChangeLog::Node node =
        mode == platform::OpenMode::create ? log_.create(path, false) : log_.find(path);
    nodes_[&file->undecorated()] = node;
    return std::make_unique<LoggedFile>(std::move(file), *this, node);
}

bool PowerCutFileSystem::make_directory(const std::string& path) {
    const std::lock_guard lock{mutex_};
    const bool made = ForwardingFileSystem::make_directory(path);
    if (made) {
        log_.create(path, true);
    }
    return made;
}

void PowerCutFileSystem::rename(const std::string& from, const std::string& to) {
    const std::lock_guard lock{mutex_};
    ForwardingFileSystem::rename(from, to);
    log_.rename(from, to);
}

bool PowerCutFileSystem::remove_file(const std::string& path) {
    const std::lock_guard lock{mutex_};
    const bool removed = ForwardingFileSystem::remove_file(path);
    if (removed) {
        log_.remove(path);
    }
    return removed;
}

bool PowerCutFileSystem::remove_directory(const std::string& path) {
    const std::lock_guard lock{mutex_};
    const bool removed = ForwardingFileSystem::remove_directory(path);
    if (removed) {
        log_.remove(path);
    }
    return removed;
}

void PowerCutFileSystem::sync_directory(const std::string& path) {
    const std::lock_guard lock{mutex_};
    if (!status(path)) {
        throw platform::missing_file_error("sync", path);
    }
    if (skipped_ != SkippedSyncs::folders) {
        log_.sync(log_.find(path));
    }
}

void PowerCutFileSystem::sync_all() {
    const std::lock_guard lock{mutex_};
    if (skipped_ == SkippedSyncs::none) {
        log_.sync_all();
    }
}

std::unique_ptr<platform::IoQueue> PowerCutFileSystem::open_queue() {
    return std::make_unique<LoggedQueue>(ForwardingFileSystem::open_queue(), *this);
}

}  // namespace datacache::testing
