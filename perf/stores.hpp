#pragma once

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include <datacache/options.hpp>

namespace datacache::perf {

/// What DataCache and its peers on disk have in common. Each is set up as its manual advises for bulk work.
class Store {
public:
    using Visit = std::function<void(std::span<const std::byte>)>;

    virtual ~Store() = default;

    /// Touches the memory that items of this size will pass through, before the clock starts.
    virtual void warm_up(std::size_t /*item_bytes*/) {}

    virtual void put(std::uint32_t key, std::span<const std::byte> value) = 0;

    /// On return every `put` is durable.
    virtual void flush() = 0;

    virtual void get(std::uint32_t key, const Visit& visit) = 0;

    /// These keys will be asked for soon, in this order.
    virtual void expect(std::span<const std::uint32_t> /*keys*/) {}
};

struct StoreKind {
    std::string name;
    std::function<std::unique_ptr<Store>(const std::filesystem::path& directory)> open;
};

/// What DataCache holds each value as.
enum class ValueType : std::uint8_t { array, string, nd_array };

/// The options need no directory. With no budget, it has 64 MiB.
[[nodiscard]] StoreKind datacache_store(std::string name, Options options = {},
                                        ValueType type = ValueType::array);

/// The same store, and DataCache's checksum over all that it returns.
[[nodiscard]] StoreKind with_checksum(const StoreKind& kind);

[[nodiscard]] StoreKind plain_files_store();
[[nodiscard]] StoreKind sqlite_store();
[[nodiscard]] StoreKind rocksdb_store();
[[nodiscard]] StoreKind lmdb_store();

}  // namespace datacache::perf
