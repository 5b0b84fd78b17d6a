// Feeds one input to every parser of what is on disk: as a record's file, a log, a table of uses and a name.
// `--seeds=FOLDER` first writes sound files there, as a corpus to start from.

#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <string_view>

#include "memcache/src/checksum.hpp"
#include "memcache/src/disk/format/body_writer.hpp"
#include "memcache/src/disk/format/names.hpp"
#include "memcache/src/disk/layouts/use_table.hpp"
#include "memcache/src/disk/log/log_recovery.hpp"
#include "memcache/src/disk/log/log_walker.hpp"
#include "tests/fuzz/memory_file.hpp"
#include "tests/support/test_key.hpp"

namespace datacache::disk {
namespace {

using testing::MemoryFile;

constexpr std::size_t checked_from = 16;

/// Stores a chunk of equal bytes as one of them.
class RepeatCodec final : public Codec {
public:
    std::size_t compress(Compression /*compression*/, std::size_t /*element_bytes*/, ConstBytes in,
                         Bytes out) const noexcept override {
        std::ranges::fill(out, in.front());
        return out.empty() ? 0 : 1;
    }

    bool decompress(Compression /*compression*/, ConstBytes in, Bytes out) const noexcept override {
        std::ranges::fill(out, in.front());
        return in.size() == 1;
    }
};

const RepeatCodec repeat_codec;

/// Null in a build with no cipher.
const std::shared_ptr<const Cipher>& data_key() {
    static const std::shared_ptr<const Cipher> key = testing::test_keys().back();
    return key;
}

void require(bool condition) {
    if (!condition) {
        std::abort();
    }
}

/// Mends the checksums that guard lengths and offsets, which the fuzzer could never get past.
void reseal(Bytes file) {
    const auto seal = [&](std::size_t position, std::size_t length, std::size_t skipped) {
        if (length > skipped && position < file.size() && length <= file.size() - position) {
            const Bytes sealed = file.subspan(position, length);
            store(&sealed[skipped - 8], detail::checksum(sealed.subspan(skipped), position));
        }
    };

    if (claimed_header_bytes(file) == 0) {
        seal(0, manifest_bytes, checked_from);
    }
    for (const Run& run : parse_manifest(file).value_or(Manifest{}).runs) {
        seal(at_most(run.position, file.size()), run_page_length(at_most(run.entries, run_page_entries)), 8);
    }
    for (std::size_t position = 0; position < file.size(); position += record_alignment) {
        seal(position, claimed_header_bytes(file.subspan(position)), checked_from);
    }
}

/// Refusing the bytes is fine. Anything else that goes wrong is a finding.
template <class Action>
void allowing_errors(const Action& action) {
    try {
        action();
    } catch (const Error& error) {
        require(error.code() == ErrorCode::damaged || error.code() == ErrorCode::missing_codec ||
                error.code() == ErrorCode::disk_full);
    }
}

void read_record(StoredRecord record) {
    const RecordHeader& header = record.header;
    std::vector<std::byte> encoded(header_bytes(header.info));
    encode_header(header, record.position, encoded);
    require(parse_header(encoded, record.position).has_value());
    if (header.kind == RecordKind::run) {
        return;
    }

    BodyReader body{record, &repeat_codec};
    const bool is_authentic = header.info.has_envelope && body.unseal(data_key().get());
    const std::uint64_t length = header.info.payload_bytes;
    std::vector<std::byte> scratch(body.range_scratch_bytes());
    std::vector<std::byte> out(at_most(length, 100));
    for (const std::uint64_t offset : {std::uint64_t{0}, length - out.size()}) {
        allowing_errors([&] {
            body.read_range(offset, out, scratch);

            // Only the seeds were made with the key, and they are zeros.
            require(!is_authentic ||
                    (out == std::vector<std::byte>(out.size()) && body.info().metadata == "shape"));
        });
    }
    allowing_errors([&] { body.check(); });
}

void read_log(const std::shared_ptr<File>& file, LogAccess access) {
    MemoryGauge memory{0};
    IndexCache pages{memory};
    pages.set_capacity(8 << 10);
    const LogIndex index = recover_log(file, pages, access).state.index;

    LogWalker walker{file, manifest_bytes, file->status().size_bytes};
    walker.for_each_live([&](const RecordHeader& header, std::uint64_t) {
        if (Lookup lookup = index.find(header.info.id, Fetch::small_body); lookup.is_found()) {
            require(lookup.record.header.info.id == header.info.id);
            read_record(std::move(lookup.record));
        }
        return true;
    });
    for (LogIndex::Cursor cursor = index.seek(0); cursor.next();) {
    }
}

void read_uses(File& file) {
    MemoryGauge memory{0};
    Timeline time{system_clock()};
    UseTable uses{time, memory};
    uses.set_capacity(1 << 10);
    uses.load(file);
}

void read_name(std::string_view name) {
    const int kinds = static_cast<int>(is_record_file_name(name)) +
                      static_cast<int>(is_temporary_folder_name(name)) +
                      static_cast<int>(parse_partial_file_name(name).has_value()) +
                      static_cast<int>(parse_segment_file_name(name).has_value()) +
                      static_cast<int>(parse_catalog_file_name(name).has_value()) +
                      static_cast<int>(parse_pair_name(name).has_value());
    require(kinds <= 1);
    require(parse_group_folder_name(group_folder_name(name)) == hash_group(name));
    require(!parse_group_folder_name(name) || name.find('/') == std::string_view::npos);
}

void read_as_everything(ConstBytes input) {
    const auto file = std::make_shared<MemoryFile>();
    file->bytes.assign(input.begin(), input.end());
    if (input.size() % 4 != 3) {
        reseal(file->bytes);
    }

    read_name({reinterpret_cast<const char*>(input.data()), std::min<std::size_t>(input.size(), 255)});
    read_uses(*file);
    if (Probe probe = probe_header(*file, 0, usual_header_bytes); probe.header) {
        read_record({.header = std::move(*probe.header), .file = file, .bytes = std::move(probe.bytes)});
    }
    allowing_errors([&] { read_log(file, LogAccess::read); });
    allowing_errors([&] { read_log(file, LogAccess::repair); });
}

RecordHeader append_seed_record(std::size_t payload_bytes, Compression compression, Appender& out,
                                const std::shared_ptr<const Cipher>& key = nullptr) {
    RecordHeader header{.info = {.id = {"group", std::to_string(payload_bytes % 5)},
                                 .type = "byte[]",
                                 .payload_bytes = payload_bytes,
                                 .compression = compression,
                                 .expires_in = std::chrono::hours{1},
                                 .metadata = "shape"}};
    if (key) {
        header.info.sealing = std::make_shared<const Sealing>(Sealing{key, header.info.id});
    }
    write_record(header, std::vector<std::byte>(payload_bytes), &repeat_codec, 1, out);
    out.align(record_alignment);
    out.flush();
    return header;
}

void write_seeds(const std::filesystem::path& folder) {
    std::filesystem::create_directories(folder);
    const auto save = [&](const char* name, ConstBytes bytes) {
        std::ofstream{folder / name, std::ios::binary}.write(reinterpret_cast<const char*>(bytes.data()),
                                                             static_cast<std::streamsize>(bytes.size()));
    };
    std::vector<std::byte> buffer(chunk_bytes);
    const auto save_record = [&](const char* name, std::size_t payload_bytes, Compression compression) {
        for (const std::shared_ptr<const Cipher>& key : testing::test_keys()) {
            MemoryFile file;
            Appender out{file, 0, buffer};
            append_seed_record(payload_bytes, compression, out, key);
            save((std::string{key ? "encrypted-" : ""} + name).c_str(), file.bytes);
        }
    };
    save_record("plain", 40, Compression::none);
    save_record("compressed", chunk_bytes + 9, Compression::lz4);
    save_record("sections", section_bytes + 9, Compression::lz4);
    const std::string name = partial_file_name(1, 2);
    save("name", std::as_bytes(std::span{name}));

    // A log with a run, then a committed record, then one that was being written.
    MemoryGauge memory{0};
    IndexCache pages{memory};
    const auto log = std::make_shared<MemoryFile>();
    LogIndex index{log, pages, {}};
    Appender out{*log, manifest_bytes, buffer};
    Manifest manifest;
    std::vector<IndexEntry> entries;
    for (std::size_t length = 0; length < 3; ++length) {
        const std::uint64_t position = out.position();
        append_entries(append_seed_record(length, Compression::none, out), position, entries);
    }
    index.add(entries);
    index.write_run(out);
    manifest.runs = index.runs();
    manifest.indexed = out.position();
    append_seed_record(3, Compression::lz4, out, data_key());
    manifest.committed = out.position();
    append_seed_record(6, Compression::none, out);
    write_manifest(*log, manifest);
    save("log", log->bytes);

    buffer.resize(run_page_length(entries.size()));
    encode_run_page(entries, 0, buffer);
    save("uses", buffer);
}

}  // namespace
}  // namespace datacache::disk

extern "C" int LLVMFuzzerInitialize(int* count, char*** arguments) {
    constexpr std::string_view flag = "--seeds=";
    for (const std::string_view argument : std::span{*arguments, static_cast<std::size_t>(*count)}) {
        if (argument.starts_with(flag)) {
            datacache::disk::write_seeds(argument.substr(flag.size()));
        }
    }
    return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    datacache::disk::read_as_everything(std::as_bytes(std::span{data, size}));
    return 0;
}
