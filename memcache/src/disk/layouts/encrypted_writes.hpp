#pragma once

#include <cstddef>
#include <cstdint>
#include <list>
#include <memory>

#include "memcache/src/disk/format/record_key.hpp"
#include "memcache/src/disk/layouts/layout.hpp"

namespace datacache::disk {

/// Uncompressed bodies on their way to the device with a key. They are encrypted into the workspace, which is
/// used as a ring, so that the device writes one piece while the next is being encrypted.
class EncryptedWrites {
public:
    EncryptedWrites(FileSystem& files, Bytes workspace) noexcept : files_{&files}, ring_{workspace} {}

    /// As in DirectWrites. Both seal the header.
    void add_record(RecordHeader& header, File& file, Change& change);
    void add_block(RecordHeader& header, File& file, Change& change);
    void finish();

private:
    struct Write : platform::IoRequest {
        Change* change = nullptr;
    };

    /// Encrypts a run of chunks into whole pages, and adds them to their section's table.
    static void encrypt(RecordKey& key, const RecordHeader& header, std::uint64_t offset, ConstBytes piece,
                        Bytes pages, ChunkTable& table);

    [[nodiscard]] std::size_t piece_bytes() const noexcept;
    [[nodiscard]] Bytes take_pages(std::size_t bytes);
    void submit(File& file, std::uint64_t position, Bytes pages, Change& change);
    void wait_for_one();

    FileSystem* files_;
    Bytes ring_;
    std::size_t used_ = 0;
    std::list<Write> writes_;
    std::unique_ptr<platform::IoQueue> queue_;  // Destroyed first, since it waits for `writes_`.
};

}  // namespace datacache::disk
