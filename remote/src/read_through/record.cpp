#include "remote/src/read_through/record.hpp"

#include <algorithm>
#include <tuple>

#include "remote/src/read_through/text.hpp"

namespace datacache {
namespace remote {
namespace {

// The record is one word with no space in it, so that a reader of "name=value" words can skip it.
constexpr std::string_view record_label = " read-through/1=";
constexpr std::size_t max_field_bytes = 512;

void add_text(std::string& metadata, std::string_view name, std::string_view text) {
    const std::string value = percent_encode(text, "%;");
    if (!value.empty() && value.size() <= max_field_bytes) {
        metadata.append(name).append(":").append(value).append(";");
    }
}

void add_time(std::string& metadata, std::string_view name, std::chrono::milliseconds time) {
    add_text(metadata, name, std::to_string(time.count()));
}

void read_field(Record& record, std::string_view name, std::string_view value) {
    const auto time = [value] {
        return std::chrono::milliseconds{to_number<std::int64_t>(value).value_or(0)};
    };
    if (name == "validated") {
        record.validated = Clock::WallTime{time()};
    } else if (name == "accessed") {
        record.accessed = Clock::WallTime{time()};
    } else if (name == "modified") {
        record.description.modified = Clock::WallTime{time()};
    } else if (name == "max-age") {
        record.description.max_age = time();
    } else if (name == "checksum") {
        record.checksum = value;
    } else if (name == "type") {
        record.description.content_type = percent_decode(value);
    } else if (name == "etag") {
        record.description.etag = percent_decode(value);
    } else if (name == "origin") {
        record.description.origin = percent_decode(value);
    } else if (name == "variant") {
        record.description.origin_variant = percent_decode(value);
    } else if (name == "must-revalidate") {
        record.description.must_revalidate = true;
    }
}

}  // namespace

std::string encode_record(const Record& record) {
    const Description& description = record.description;
    if (description.metadata.size() > max_source_metadata_bytes) {
        throw Error{ErrorCode::too_large, "the source gave " + std::to_string(description.metadata.size()) +
                                              " bytes of metadata, and the limit is " +
                                              std::to_string(max_source_metadata_bytes)};
    }

    std::string metadata = description.metadata;
    metadata += record_label;
    add_time(metadata, "validated", record.validated.time_since_epoch());
    add_time(metadata, "accessed", record.accessed.time_since_epoch());
    if (description.modified) {
        add_time(metadata, "modified", description.modified->time_since_epoch());
    }
    if (description.max_age) {
        add_time(metadata, "max-age", *description.max_age);
    }
    add_text(metadata, "checksum", record.checksum);
    add_text(metadata, "type", description.content_type);
    add_text(metadata, "etag", description.etag);
    add_text(metadata, "origin", description.origin);
    add_text(metadata, "variant", description.origin_variant);
    add_text(metadata, "must-revalidate", description.must_revalidate ? "1" : "");
    return metadata;
}

std::optional<Record> decode_record(std::string_view metadata) {
    const std::size_t label = metadata.rfind(record_label);
    if (label == std::string_view::npos) {
        return std::nullopt;
    }

    Record record;
    record.description.metadata = metadata.substr(0, label);
    for (const std::string_view field : split(metadata.substr(label + record_label.size()), ';')) {
        const auto [name, value] = cut(field, ':');
        read_field(record, name, value);
    }
    return record;
}

bool is_within(std::chrono::milliseconds span, Clock::WallTime time, Clock::WallTime now) noexcept {
    // Unsigned, so that no stored time can overflow the difference.
    const auto count = [](std::chrono::milliseconds value) {
        return static_cast<std::uint64_t>(value.count());
    };
    return span == never || (span.count() > 0 && time <= now &&
                             count(now.time_since_epoch()) - count(time.time_since_epoch()) < count(span));
}

std::string version_suffix(std::string_view checksum) {
    return checksum.empty() ? "" : "#" + std::string{checksum};
}

}  // namespace remote

std::vector<CachedItem> cached_items(DataCache& cache, std::string_view group) {
    std::vector<CachedItem> items;
    for (const CacheId& id : cache.items(group)) {
        const std::optional<ItemInfo> info = cache.info(id);
        std::optional<remote::Record> record = info ? remote::decode_record(info->metadata) : std::nullopt;
        if (!record) {
            continue;
        }
        const std::size_t key_bytes = id.item().size() - remote::version_suffix(record->checksum).size();
        items.push_back({.id = id,
                         .key = std::string{id.item().substr(0, key_bytes)},
                         .checksum = std::move(record->checksum),
                         .size_bytes = info->size_bytes,
                         .description = std::move(record->description),
                         .validated = record->validated,
                         .accessed = record->accessed});
    }
    std::ranges::sort(items, {}, [](const CachedItem& item) { return std::tie(item.key, item.checksum); });
    return items;
}

}  // namespace datacache
