#include "memcache/src/disk/layouts/blocked_file.hpp"

#include <utility>

namespace datacache::disk {
namespace {

/// Half of the room on the disk, which leaves the rest for the index and for distinct files. A file that
/// exists is not shortened for this, since that would evict its blocks.
std::uint64_t size_that_fits(FileSystem& files, std::uint64_t min_free_bytes) {
    const platform::FileStatus file = files.status(blocked_data_path).value_or(platform::FileStatus{});
    const std::uint64_t held = file.kind == FileKind::regular ? file.size_bytes : 0;
    const std::uint64_t available = std::min(files.space().available_bytes, max_stored_bytes);
    return std::max(held, excess(available + held, min_free_bytes) / 2);
}

std::uint64_t blocked_file_bytes(FileSystem& files, const Options& options) {
    constexpr std::uint64_t default_bytes = 1 << 30;
    std::uint64_t asked = options.blocked_file_size;
    if (asked == 0) {
        asked = std::min(default_bytes, options.disk_quota / 2);

        // A disk that cannot be measured must not keep the cache from opening.
        std::optional<Error> harmless;
        attempt(harmless, [&] { asked = std::min(asked, size_that_fits(files, options.min_free_disk)); });
    }

    // The index needs room under the high mark too.
    const double ceiling = static_cast<double>(options.disk_quota) * options.disk_high_mark * 0.95;
    return std::min({asked, static_cast<std::uint64_t>(ceiling), max_stored_bytes}) / page_bytes * page_bytes;
}

}  // namespace

BlockedFile::BlockedFile(Context& context, const Options& options)
    : context_{&context}, wanted_bytes_{blocked_file_bytes(*context.files, options)} {}

BlockedFile::Handles BlockedFile::handles() {
    // Beside a writer, the file may be replaced at any time.
    if (context_->read_only) {
        return open(OpenMode::read);
    }

    const std::lock_guard lock{mutex_};
    if (!handles_.buffered) {
        handles_ = open(OpenMode::read);
    }
    return handles_;
}

bool BlockedFile::is_prepared() const {
    const auto status = prepared_identity_ ? context_->files->status(blocked_data_path) : std::nullopt;
    return status && status->identity == prepared_identity_ && status->size_bytes == wanted_bytes_;
}

void BlockedFile::prepare() {
    FileSystem& files = *context_->files;
    if (!files.status(blocked_data_path)) {
        PartialFile partial{files, context_->directory, version_path};
        partial.file()->preallocate(wanted_bytes_);
        partial.file()->sync();
        partial.rename_to(blocked_data_path);
    }

    Handles handles = open(OpenMode::update);
    if (!handles.buffered) {
        throw Error{ErrorCode::io_error, "cannot make " + files.root() + '/' + blocked_data_path +
                                             ": something other than a file has that name"};
    }
    const platform::FileStatus status = handles.buffered->status();
    if (status.size_bytes != wanted_bytes_) {
        handles.buffered->resize(std::min(status.size_bytes, wanted_bytes_));
        handles.buffered->preallocate(wanted_bytes_);
        handles.buffered->sync();
    }
    context_->directory.settle(version_path);
    set(std::move(handles));
    prepared_identity_ = status.identity;
}

void BlockedFile::remove() {
    context_->files->remove_file(blocked_data_path);
    forget();
}

void BlockedFile::forget() {
    prepared_identity_.reset();
    set({});
}

BlockedFile::Handles BlockedFile::open(OpenMode mode) const {
    Handles handles{context_->files->open(blocked_data_path, mode),
                    context_->files->open(blocked_data_path, mode)};
    if (handles.direct && !handles.direct->set_direct(true)) {
        handles.direct = nullptr;
    }
    return handles;
}

void BlockedFile::set(Handles handles) {
    const std::lock_guard lock{mutex_};
    std::swap(handles_, handles);
}

}  // namespace datacache::disk
