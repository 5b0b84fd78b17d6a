#include "platform/src/io/transfer.hpp"

#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <new>

#include "platform/src/files/file_error.hpp"
#include "platform/src/files/posix_file.hpp"

namespace datacache::platform {
namespace {

static_assert(sizeof(off_t) == 8, "files past 2 GiB need _FILE_OFFSET_BITS=64");

ssize_t transfer_rest_of(const IoRequest& request) noexcept {
    const int descriptor = descriptor_of(*request.file);
    const Remainder rest = remainder_of(request);
    const auto offset = static_cast<off_t>(rest.offset);
    if (request.kind == IoRequest::Kind::write) {
        return ::pwritev(descriptor, rest.parts.data(), static_cast<int>(rest.count), offset);
    }
    if (rest.count == 1) {  // The commonest call, and cheaper without a vector.
        return ::pread(descriptor, rest.parts[0].iov_base, rest.parts[0].iov_len, offset);
    }
    return ::preadv(descriptor, rest.parts.data(), static_cast<int>(rest.count), offset);
}

std::int64_t call_once_for(const IoRequest& request) noexcept {
    const std::int64_t result = request.kind == IoRequest::Kind::sync
                                    ? ::fdatasync(descriptor_of(*request.file))
                                    : transfer_rest_of(request);
    return result < 0 ? -errno : result;
}

/// A direct read that meets the end of the file stops off a boundary. Asked to go on from there, some file
/// systems object to the alignment before they notice the end.
bool is_end_of_direct_read(const IoRequest& request, std::int64_t result) noexcept {
    return result == -EINVAL && request.kind == IoRequest::Kind::read &&
           request.transferred_bytes % direct_alignment != 0;
}

void fail_request(IoRequest& request, int error_number) noexcept {
    constexpr std::array actions{"read", "write", "sync"};
    try {
        request.error = file_error(error_number, actions[static_cast<std::size_t>(request.kind)],
                                   shown_path(*request.file));
    } catch (const std::bad_alloc&) {
        // The request must still fail, and an empty message needs no memory.
        request.error = Error{ErrorCode::out_of_memory, {}};
    }
}

}  // namespace

Remainder remainder_of(const IoRequest& request) noexcept {
    Remainder rest{.offset = request.offset + request.transferred_bytes};
    std::size_t to_skip = request.transferred_bytes;
    for (const std::span<std::byte> part : request.parts) {
        const std::size_t skipped = std::min(to_skip, part.size());
        to_skip -= skipped;
        if (skipped < part.size()) {
            rest.parts[rest.count++] = {part.data() + skipped, part.size() - skipped};
        }
    }
    return rest;
}

bool advance(IoRequest& request, std::int64_t result) noexcept {
    if (result == -EINTR) {
        return false;
    }
    if (result < 0) {
        if (!is_end_of_direct_read(request, result)) {
            fail_request(request, static_cast<int>(-result));
        }
        return true;
    }

    request.transferred_bytes += static_cast<std::size_t>(result);
    if (request.kind == IoRequest::Kind::sync || remainder_of(request).count == 0) {
        return true;
    }
    if (result == 0 && request.kind == IoRequest::Kind::write) {
        fail_request(request, EIO);
    }
    return result == 0;
}

void finish_blocking(IoRequest& request) noexcept {
    while (!advance(request, call_once_for(request))) {
    }
}

}  // namespace datacache::platform
