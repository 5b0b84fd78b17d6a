#include "tests/crash/power_cut_file_system.hpp"

#include <cerrno>
#include <utility>
#include <vector>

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

class PowerCutFileSystem::LoggedFile final : public ForwardingFile {
public:
    LoggedFile(std::unique_ptr<File> inner, PowerCutFileSystem& owner, ChangeLog::Node node)
        : ForwardingFile{std::move(inner)}, owner_{owner}, node_{node} {}

    [[nodiscard]] ChangeLog::Node node() const noexcept { return node_; }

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
        throw platform::file_error(ENOENT, "sync", path);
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

void PowerCutFileSystem::run(std::span<IoRequest> requests, const std::function<void(IoRequest&)>& on_done) {
    // A batch runs in any order, so its syncs go first: they cannot be trusted to cover its writes.
    std::vector<IoRequest> transfers;
    for (const IoRequest& request : requests) {
        if (request.kind == IoRequest::Kind::sync) {
            request.file->sync();
        } else {
            transfers.push_back(request);
        }
    }

    {
        const std::lock_guard lock{mutex_};
        ForwardingFileSystem::run(transfers, [this](const IoRequest& ended) {
            if (ended.kind == IoRequest::Kind::write) {
                log_.write(static_cast<LoggedFile*>(ended.file)->node(), ended.offset,
                           bytes_written_by(ended));
            }
        });
    }

    auto outcome = transfers.begin();
    for (IoRequest& request : requests) {
        request = request.kind == IoRequest::Kind::sync
                      ? IoRequest{.kind = request.kind, .file = request.file}
                      : *outcome++;
        if (on_done) {
            on_done(request);
        }
    }
}

}  // namespace datacache::testing
