#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "memcache/src/disk/layouts/encrypted_writes.hpp"

namespace datacache::disk {

/// Whether a payload can go between this buffer and the device with no copy.
[[nodiscard]] bool suits_direct_io(const PayloadBuffer& buffer, std::uint64_t payload_bytes) noexcept;

/// Uncompressed bodies on their way straight from the callers' buffers to the device, several at a time.
/// In a store that has a key, they all go through EncryptedWrites instead.
class DirectWrites {
public:
    /// Headers and tables are put together in `workspace`.
    DirectWrites(FileSystem& files, Bytes workspace) noexcept
        : files_{&files}, workspace_{workspace}, encrypted_{files, workspace} {}

    [[nodiscard]] static bool can_take(const WriteRequest& request) noexcept;

    /// The header goes at the start of the file, and the body on the next page.
    void add_record(RecordHeader& header, File& file, Change& change);

    /// The body goes at the header's `body_offset`.
    void add_block(RecordHeader& header, File& file, Change& change);

    /// Each outcome is in its change.
    void finish();

private:
    void add_body(const RecordHeader& header, Bytes first_pages, File& file, Change& change);
    [[nodiscard]] Bytes take_pages(std::size_t bytes);

    FileSystem* files_;
    Bytes workspace_;
    std::size_t used_ = 0;
    std::vector<platform::IoRequest> requests_;
    std::vector<Change*> owners_;
    EncryptedWrites encrypted_;
};

}  // namespace datacache::disk
