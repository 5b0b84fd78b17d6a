#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include <datacache/codec.hpp>

#include "memcache/src/disk/format/record_key.hpp"
#include "platform/src/file_system.hpp"

namespace datacache::disk {

using platform::File;

/// A record whose header is sound, and where its body is.
struct StoredRecord {
    RecordHeader header{};
    std::uint64_t position = 0;    ///< Of the header, in its own file.
    std::shared_ptr<File> file{};  ///< The body's.

    /// A handle on the same file that bypasses the page cache, if there is one. If it is `file` itself, the
    /// handle is this record's alone, and is switched as each read needs.
    std::shared_ptr<File> direct_file{};

    /// The whole record, if it was small enough to come with its header.
    std::vector<std::byte> bytes{};

    [[nodiscard]] std::uint64_t body_position() const noexcept {
        return header.body_offset + (header.kind == RecordKind::block ? 0 : position);
    }
};

/// What is at a place where a header should be.
struct Probe {
    std::optional<RecordHeader> header{};
    std::vector<std::byte> bytes{};  ///< All that was read.
};

/// Reads `first_bytes`, and more if the header is longer.
[[nodiscard]] Probe probe_header(File& file, std::uint64_t position, std::size_t first_bytes);

/// Reads and checks a record's body. Throws Error: damaged, missing_codec, or the disk's own.
class BodyReader {
public:
    /// The record outlives this.
    BodyReader(StoredRecord& record, const Codec* codec) noexcept : record_{&record}, codec_{codec} {}

    /// Opens an encrypted record's envelope, without which its body can be checked but not read. `data_key`
    /// is null in a directory that is not encrypted. False if the record is not of such a directory, or fails
    /// authentication.
    [[nodiscard]] bool unseal(const Cipher* data_key);

    /// As the record's writer gave it, once it is unsealed.
    [[nodiscard]] RecordInfo& info() const noexcept { return opened_ ? opened_->info : record_->header.info; }

    /// Whether no chunk is compressed, so that the payload can be read without a copy.
    [[nodiscard]] bool is_plain() const noexcept;

    [[nodiscard]] std::size_t whole_scratch_bytes() const noexcept;
    [[nodiscard]] std::size_t range_scratch_bytes() const noexcept;

    void read_whole(Bytes out, Bytes scratch);
    void read_range(std::uint64_t offset, Bytes out, Bytes scratch);

    /// Checks every chunk as it is stored, which needs no codec.
    void check();

    // For a caller that reads a plain body itself, in pieces that start on a chunk and stay in a section.

    [[nodiscard]] std::uint64_t plain_position(std::uint64_t offset) const noexcept;

    /// Also decrypts the piece, in place.
    void check_plain(std::uint64_t offset, Bytes piece);

    /// The record's file, with the page cache on.
    [[nodiscard]] File& buffered_file();

    /// The same, with the page cache off. Null if it cannot be.
    [[nodiscard]] File* direct_file();

private:
    static constexpr std::uint64_t no_chunk = ~std::uint64_t{0};

    [[nodiscard]] std::size_t chunk_length(std::uint64_t index) const noexcept;
    [[nodiscard]] std::size_t table_length() const noexcept;
    [[nodiscard]] const ChunkTable& table() const noexcept;
    void enter_section(std::uint64_t section);
    void load_table(std::uint64_t section, std::uint64_t page_offset);
    [[nodiscard]] Chunk entry(std::uint64_t index);
    [[nodiscard]] std::uint64_t stored_offset(std::uint64_t index) const noexcept;
    [[nodiscard]] std::size_t read_plain_chunks(std::uint64_t offset, Bytes out);
    void read_stored(std::uint64_t index, Bytes out);
    void read_chunk(std::uint64_t index, Bytes out, Bytes scratch);
    void check_chunk(std::uint64_t index, Bytes stored);
    void require_unsealed() const;
    void read_body(std::uint64_t offset, Bytes out);
    [[noreturn]] void fail(const char* cause) const;

    StoredRecord* record_;
    const Codec* codec_;
    std::unique_ptr<OpenedEnvelope> opened_;
    std::uint64_t section_ = 0;
    std::uint64_t section_offset_ = 0;          // Of its first chunk, in the body.
    ChunkTable later_table_;                    // Unless the section is the first.
    std::vector<std::uint64_t> table_offsets_;  // Of a compressed body's later sections, as they are found.
    std::uint64_t chunk_in_scratch_ = no_chunk;
    bool is_direct_ = false;  // Of a handle that is this record's alone.
};

}  // namespace datacache::disk
