#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string_view>

#include "memcache/src/allocator.hpp"
#include "memcache/src/disk/store.hpp"

namespace datacache::detail {

/// A record on its way into a pooled item.
struct PendingRead {
    AnyOwned item;
    AnyOwned scratch;
    std::unique_ptr<disk::OpenRecord> record;
    std::optional<Error> error;
};

/// Turns records into items. Arrays go straight into their buffers; objects go through their handlers.
class RecordReader {
public:
    RecordReader(Memory& memory, Allocator& allocator) noexcept : memory_{memory}, allocator_{allocator} {}

    /// Allocates for an open record. Returns false if the terms are impatient and there is no room.
    /// Throws Error: type_mismatch, no_handler, out_of_memory.
    bool allocate(PendingRead& read, TypeKey wanted, Terms terms);

    /// Each outcome is in its `error`.
    void fill(disk::Store& store, std::span<PendingRead* const> reads, Terms terms);

    /// See DataCache::read_any.
    [[nodiscard]] AnyOwned read_any(std::string_view type_name, std::uint32_t version, Input& in);

private:
    void fill_object(PendingRead& read, Terms terms);

    Memory& memory_;
    Allocator& allocator_;
};

/// An array's memory as the disk may use it: whole pages, if it is large.
[[nodiscard]] disk::PayloadBuffer payload_buffer(const Item& item) noexcept;

}  // namespace datacache::detail
