#include "dicom/src/source.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#include <algorithm>
#include <cerrno>
#include <chrono>
#include <memory>
#include <system_error>
#include <vector>

#include "dicom/src/fields.hpp"

namespace datacache::dicom {
namespace {

constexpr std::int64_t ns_per_second = 1'000'000'000;
constexpr std::size_t window_bytes = 8 << 10;

[[noreturn]] void throw_errno() {
    const int number = errno;
    const bool denied = number == EACCES || number == EPERM;
    throw Error{denied ? ErrorCode::permission_denied : ErrorCode::io_error,
                std::generic_category().message(number)};
}

std::int64_t to_nanoseconds(const timespec& time) {
    // Unsigned, since a file can be dated past the year 2262.
    return static_cast<std::int64_t>(static_cast<std::uint64_t>(time.tv_sec) * ns_per_second +
                                     static_cast<std::uint64_t>(time.tv_nsec));
}

FileStamp stamp_from(int result, const struct stat& status) {
    if (result != 0) {
        throw_errno();
    }
    if (!S_ISREG(status.st_mode)) {
        throw Error{ErrorCode::unsupported, "not a regular file"};
    }
    return {status.st_dev, status.st_ino, static_cast<std::uint64_t>(status.st_size),
            to_nanoseconds(status.st_mtim), to_nanoseconds(status.st_ctim)};
}

FileStamp stamp_of_descriptor(int descriptor) {
    struct stat status{};
    return stamp_from(::fstat(descriptor, &status), status);
}

}  // namespace

void throw_damaged(const std::string& cause) {
    throw Error{ErrorCode::damaged, cause};
}

void throw_truncated() {
    throw_damaged("truncated: the data ends early");
}

void throw_if_stopped(const std::stop_token& stop) {
    if (stop.stop_requested()) {
        throw Error{ErrorCode::closed, "opening the files was stopped"};
    }
}

std::size_t Source::read_some(std::uint64_t offset, std::span<std::byte> out) {
    const std::uint64_t available = size() - std::min(offset, size());
    out = out.first(static_cast<std::size_t>(std::min<std::uint64_t>(out.size(), available)));
    if (!out.empty()) {
        read(offset, out);
    }
    return out.size();
}

std::string Source::peek(std::uint64_t offset, std::size_t length) {
    std::string bytes(length, '\0');
    bytes.resize(read_some(offset, std::as_writable_bytes(std::span{bytes})));
    return bytes;
}

void BufferedSource::read(std::uint64_t offset, std::span<std::byte> out) {
    if (read_some(offset, out) != out.size()) {
        throw_truncated();
    }
}

std::size_t BufferedSource::read_some(std::uint64_t offset, std::span<std::byte> out) {
    if (out.size() > window_bytes) {
        return source_.read_some(offset, out);
    }

    const std::uint64_t window_end = window_offset_ + window_.size();
    if (offset < window_offset_ || offset > window_end + window_bytes) {
        window_.clear();
        window_offset_ = offset;
    }
    if (offset + out.size() > window_offset_ + window_.size()) {
        // The last part of the window stays, since a deflated source is slow to go back, even by a byte.
        const std::size_t dropped = window_.size() - std::min(window_.size(), window_bytes);
        window_.erase(window_.begin(), window_.begin() + static_cast<std::ptrdiff_t>(dropped));
        window_offset_ += dropped;

        const std::size_t kept = window_.size();
        std::vector<std::byte> more(
            static_cast<std::size_t>(offset + window_bytes - (window_offset_ + kept)));
        more.resize(source_.read_some(window_offset_ + kept, more));
        window_.insert(window_.end(), more.begin(), more.end());
    }

    const std::size_t start = std::min(static_cast<std::size_t>(offset - window_offset_), window_.size());
    const std::size_t count = std::min(out.size(), window_.size() - start);
    std::copy_n(window_.data() + start, count, out.data());
    return count;
}

void BufferSource::read(std::uint64_t offset, std::span<std::byte> out) {
    if (offset > bytes_.size() || out.size() > bytes_.size() - offset) {
        throw_truncated();
    }
    std::copy_n(bytes_.subspan(static_cast<std::size_t>(offset), out.size()).data(), out.size(), out.data());
}

FileStamp FileStamp::of(const std::filesystem::path& path) {
    struct stat status{};
    return stamp_from(::stat(path.c_str(), &status), status);
}

bool FileStamp::is_settled() const noexcept {
    // The kernel's clock ticks at least every 10 ms. FAT and the like keep whole seconds, or even ones.
    const bool coarse =
        changed_ns % ns_per_second == 0 || modified_ns == changed_ns - changed_ns % ns_per_second;
    const std::int64_t tick_ns = coarse ? 3 * ns_per_second : ns_per_second / 20;
    const std::chrono::nanoseconds now = std::chrono::system_clock::now().time_since_epoch();
    return changed_ns < now.count() - tick_ns || changed_ns > now.count() + tick_ns;
}

FileSource::FileSource(const std::filesystem::path& path, std::stop_token stop)
    : stop_{std::move(stop)},
      descriptor_{::open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY)} {
    if (descriptor_ < 0) {
        throw_errno();
    }
    try {
        opened_ = stamp_of_descriptor(descriptor_);
    } catch (...) {
        ::close(descriptor_);
        throw;
    }
}

FileSource::~FileSource() {
    ::close(descriptor_);
}

void FileSource::read(std::uint64_t offset, std::span<std::byte> out) {
    throw_if_stopped(stop_);
    while (!out.empty()) {
        const ssize_t count = ::pread(descriptor_, out.data(), out.size(), static_cast<off_t>(offset));
        if (count == 0) {
            throw_truncated();
        }
        if (count > 0) {
            offset += static_cast<std::uint64_t>(count);
            out = out.subspan(static_cast<std::size_t>(count));
        } else if (errno != EINTR) {
            throw_errno();
        }
    }
}

bool FileSource::has_changed() const {
    return stamp_of_descriptor(descriptor_) != opened_;
}

std::string content_hash(Source& source) {
    const std::unique_ptr<XXH3_state_t, decltype(&XXH3_freeState)> state{XXH3_createState(), XXH3_freeState};
    if (!state) {
        throw std::bad_alloc{};
    }
    XXH3_128bits_reset(state.get());

    std::vector<std::byte> chunk(std::size_t{64} << 10);
    for (std::uint64_t offset = 0; offset < source.size(); offset += chunk.size()) {
        chunk.resize(static_cast<std::size_t>(std::min<std::uint64_t>(chunk.size(), source.size() - offset)));
        source.read(offset, chunk);
        XXH3_128bits_update(state.get(), chunk.data(), chunk.size());
    }

    XXH128_canonical_t hash;
    XXH128_canonicalFromHash(&hash, XXH3_128bits_digest(state.get()));
    return to_hex(hash.digest);
}

}  // namespace datacache::dicom
