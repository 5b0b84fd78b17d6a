#include "memcache/src/disk/format/record_key.hpp"

#include <string>
#include <utility>
#include <vector>

#include "platform/src/entropy.hpp"

namespace datacache::disk {
namespace {

constexpr std::size_t sealed_text_offset = envelope_salt_bytes + sizeof(Cipher::Tag);

enum class SealedPart : std::uint32_t { chunk = 0, header = 1 };

Cipher::Nonce nonce_for(SealedPart part, std::uint64_t number) noexcept {
    Cipher::Nonce nonce{};
    FieldWriter fields{nonce.data()};
    fields.put(number);
    fields.put(static_cast<std::uint32_t>(part));
    return nonce;
}

std::array<std::byte, envelope_salt_bytes> fresh_salt() {
    std::array<std::byte, envelope_salt_bytes> salt{};
    platform::fill_random(salt);
    return salt;
}

/// All of a header that stays the same when its record is moved, or is given another priority. The payload's
/// length is among them, so a record cannot be cut short at the end of a chunk.
std::vector<std::byte> authenticated_fields(const RecordHeader& header) {
    constexpr std::size_t number_bytes = 6 * 8 + 2 * 4 + 2 + 2;
    const RecordInfo& info = header.info;
    std::vector<std::byte> bytes(number_bytes + info.id.group().size() + info.id.item().size());

    FieldWriter fields{bytes.data()};
    fields.put(header.body_bytes);
    fields.put(info.payload_bytes);
    fields.put(info.memory_bytes);
    fields.put(header.origin.stamp_ns);
    fields.put(header.origin.wall_ms);
    fields.put(stored_lifetime_ms(info));
    fields.put(header.origin.session);
    fields.put(info.type_version);
    fields.put(static_cast<std::uint16_t>(info.id.group().size()));
    fields.put(static_cast<std::uint8_t>(info.id.persistence()));
    fields.put(static_cast<std::uint8_t>(info.compression));
    fields.put_text(info.id.group());
    fields.put_text(info.id.item());
    return bytes;
}

}  // namespace

RecordKey::RecordKey(const Cipher& data_key) : RecordKey{data_key, fresh_salt()} {}

RecordKey::RecordKey(const Cipher& data_key, const Salt& salt)
    : salt_{salt}, aead_{data_key.derive(salt, "datacache record")} {}

Cipher::Tag RecordKey::seal_chunk(std::uint64_t chunk, ConstBytes in, Bytes out) {
    return aead_->seal(nonce_for(SealedPart::chunk, chunk), {}, in, out);
}

bool RecordKey::open_chunk(std::uint64_t chunk, const Cipher::Tag& tag, Bytes stored) {
    return aead_->open(nonce_for(SealedPart::chunk, chunk), {}, stored, tag, stored);
}

void RecordKey::seal_header(RecordHeader& header) {
    RecordInfo& info = header.info;
    if (!info.sealing) {
        throw Error{ErrorCode::invalid_argument, "a record cannot be finished twice"};
    }

    const CacheId& id = info.sealing->true_id;
    std::string envelope(envelope_bytes(info), '\0');
    const Bytes bytes = std::as_writable_bytes(std::span{envelope});
    const Bytes text = bytes.subspan(sealed_text_offset);

    FieldWriter fields{text.data()};
    const std::array<std::string_view, 3> counted{id.group(), id.item(), info.type};
    for (const std::string_view part : counted) {
        fields.put(static_cast<std::uint16_t>(part.size()));
    }
    for (const std::string_view part : counted) {
        fields.put_text(part);
    }
    fields.put_text(info.metadata);

    const Cipher::Tag tag =
        aead_->seal(nonce_for(SealedPart::header, 0), authenticated_fields(header), text, text);
    std::ranges::copy(tag, std::ranges::copy(salt_, bytes.begin()).out);

    info.type.clear();
    info.metadata = std::move(envelope);
    info.has_envelope = true;
    info.sealing = nullptr;
}

std::optional<OpenedEnvelope> RecordKey::open_header(const Cipher& data_key, const RecordHeader& header) {
    const ConstBytes bytes = std::as_bytes(std::span{header.info.metadata});
    if (!header.info.has_envelope || bytes.size() < empty_envelope_bytes) {
        return std::nullopt;
    }

    Salt salt{};
    Cipher::Tag tag{};
    std::copy_n(bytes.data(), salt.size(), salt.data());
    std::copy_n(bytes.subspan(salt.size()).data(), tag.size(), tag.data());
    RecordKey key{data_key, salt};
    std::vector<std::byte> text(bytes.size() - sealed_text_offset);
    if (!key.aead_->open(nonce_for(SealedPart::header, 0), authenticated_fields(header),
                         bytes.subspan(sealed_text_offset), tag, text)) {
        return std::nullopt;
    }

    FieldReader fields{text.data()};
    const std::size_t group_bytes = fields.take<std::uint16_t>();
    const std::size_t item_bytes = fields.take<std::uint16_t>();
    const std::size_t type_bytes = fields.take<std::uint16_t>();
    const std::size_t counted_bytes = empty_envelope_bytes + group_bytes + item_bytes + type_bytes;
    if (counted_bytes > bytes.size() || std::max(group_bytes, item_bytes) > CacheId::max_part_bytes) {
        return std::nullopt;
    }

    RecordInfo info = header.info;
    const std::string_view group = fields.take_text(group_bytes);
    info.id = CacheId{group, fields.take_text(item_bytes), info.id.persistence()};
    info.type = fields.take_text(type_bytes);
    info.metadata = fields.take_text(bytes.size() - counted_bytes);
    info.has_envelope = false;
    return OpenedEnvelope{std::move(info), std::move(key)};
}

std::optional<CacheId> true_id(const Cipher* data_key, const RecordHeader& header) {
    if (data_key == nullptr) {
        return header.info.has_envelope ? std::nullopt : std::optional{header.info.id};
    }
    const std::optional<OpenedEnvelope> opened = RecordKey::open_header(*data_key, header);
    return opened ? std::optional{opened->info.id} : std::nullopt;
}

}  // namespace datacache::disk
