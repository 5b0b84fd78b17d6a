#include "memcache/src/record_reader.hpp"

#include <algorithm>
#include <string>
#include <vector>

#include "memcache/src/memory/array_group.hpp"

namespace datacache::detail {
namespace {

/// Feeds a handler from a record, and remembers a failure of the disk, which is not the handler's fault.
class RecordInput final : public Input {
public:
    explicit RecordInput(PendingRead& read) noexcept : read_{read} {}

    void read(std::span<std::byte> out) override {
        if (out.size() > remaining_bytes()) {
            throw Error{ErrorCode::damaged, "it read past the end of the record"};
        }

        try {
            if (!out.empty()) {
                read_.record->read_range(offset_, out, read_.scratch.bytes());
            }
        } catch (const Error& error) {
            read_.error = error;
            throw;
        }
        offset_ += out.size();
    }

    [[nodiscard]] std::uint64_t remaining_bytes() const noexcept override {
        return read_.record->info().payload_bytes - offset_;
    }

private:
    PendingRead& read_;
    std::uint64_t offset_ = 0;
};

std::uint64_t element_count(const Type& type, std::uint64_t bytes) {
    const std::size_t width = element_bytes(*type.element);
    if (bytes % width != 0) {
        throw Error{ErrorCode::damaged, std::to_string(bytes) + " bytes do not make a whole " + type.name};
    }
    return bytes / width;
}

void require_persistence(const Type& type) {
    if (!type.abilities.persistence) {
        throw Error{ErrorCode::unsupported, "the handler \"" + type.name + "\" does not support persistence"};
    }
}

void read_object(AnyOwned& object, Input& in, std::uint32_t version) {
    const Item& item = *HandleAccess::item(object);
    item.type->call_handler("read", [&](ItemGroup& group) { group.read_object(item.data, in, version); });
}

}  // namespace

disk::PayloadBuffer payload_buffer(const Item& item) noexcept {
    return {static_cast<std::byte*>(item.data), tight_capacity(item.array_bytes)};
}

bool RecordReader::allocate(PendingRead& read, TypeKey wanted, Terms terms) {
    const disk::RecordInfo& info = read.record->info();
    const Type& type = memory_.types.of_record(info.id, info.type, wanted);
    require_persistence(type);

    const std::size_t scratch_bytes =
        type.element ? read.record->whole_scratch_bytes() : read.record->range_scratch_bytes();
    const auto take_item = [&](Terms how) {
        read.item = type.element
                        ? allocator_.array(*type.element, element_count(type, info.payload_bytes), how)
                        : allocator_.object(type, info.memory_bytes, how);
        return static_cast<bool>(read.item);
    };
    const auto take_scratch = [&](Terms how) {
        read.scratch = allocator_.array(ElementType::byte, scratch_bytes, how);
        return static_cast<bool>(read.scratch);
    };
    if (scratch_bytes == 0) {
        return take_item(terms);
    }

    // The scratch comes first: in a full cache, making room for the item would release it from the pool.
    Terms brief = terms;
    brief.patience = std::min(terms.patience, Patience::for_writes);
    if (take_scratch(brief) && take_item(brief)) {
        return true;
    }
    read.scratch.reset();

    // Other readers may hold the room, so wait for them with empty hands.
    Terms roomy = terms;
    roomy.spare_bytes = size_class(scratch_bytes);
    return terms.patience == Patience::full && take_item(roomy) && take_scratch(terms);
}

void RecordReader::fill(disk::Store& store, std::span<PendingRead* const> reads, Terms terms) {
    const auto is_array = [](const PendingRead* read) {
        return HandleAccess::item(read->item)->type->element.has_value();
    };

    std::vector<disk::ReadRequest> requests;
    requests.reserve(reads.size());
    for (PendingRead* const read : reads) {
        if (is_array(read)) {
            requests.push_back({read->record.get(), payload_buffer(*HandleAccess::item(read->item)),
                                read->scratch.bytes(), std::nullopt});
        } else {
            fill_object(*read, terms);
        }
    }
    if (!requests.empty()) {
        store.read(requests);
    }

    auto request = requests.begin();
    for (PendingRead* const read : reads) {
        if (is_array(read)) {
            read->error = std::move(request++->error);
        }
        read->scratch.reset();
    }
}

void RecordReader::fill_object(PendingRead& read, Terms terms) {
    try {
        RecordInput in{read};
        read_object(read.item, in, read.record->info().type_version);
        if (!read.error && !allocator_.measure(read.item, terms)) {
            throw Error{ErrorCode::out_of_memory, "no room for " + to_string(read.record->info().id)};
        }
    } catch (const Error& error) {
        if (!read.error) {
            read.error = error;
            const Lock lock{memory_};
            memory_.counts.damaged +=
                error.code() == ErrorCode::damaged ? 1U : 0U;  // The disk counts its own.
        }
    }
}

AnyOwned RecordReader::read_any(std::string_view type_name, std::uint32_t version, Input& in) {
    const Type& type = memory_.types.named(type_name);
    require_persistence(type);

    if (type.element) {
        AnyOwned array = allocator_.array(*type.element, element_count(type, in.remaining_bytes()));
        in.read(array.bytes());
        return array;
    }

    AnyOwned object = allocator_.object(type, in.remaining_bytes());
    read_object(object, in, version);
    allocator_.measure(object);
    return object;
}

}  // namespace datacache::detail
