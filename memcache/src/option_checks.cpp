#include "memcache/src/option_checks.hpp"

#include <algorithm>
#include <bit>
#include <limits>
#include <string>

#include "memcache/src/disk/store.hpp"
#include "platform/internal/process.hpp"

namespace datacache::detail {
namespace {

static_assert(std::endian::native == std::endian::little, "arrays are stored as they lie in memory");

void require(bool condition, const char* rule) {
    if (!condition) {
        throw Error{ErrorCode::invalid_argument, rule};
    }
}

bool is_part(double value, double most) noexcept {
    return value > 0 && value <= most;
}

void check_compression(Compression compression, const Options& options) {
    require(compression <= Compression::zstd, "compression is none, lz4 or zstd");
    if (compression != Compression::none && !options.codec) {
        throw Error{ErrorCode::missing_codec,
                    std::string{to_string(compression)} +
                        " compression needs Options::codec: see <datacache/blosc.hpp>"};
    }
}

std::uint64_t default_memory_limit(const Options& options) {
    const auto machine_bytes = static_cast<double>(options.pressure_source->memory_limit_bytes());
    const auto addressable_bytes = static_cast<double>(std::numeric_limits<std::size_t>::max()) / 4;
    return static_cast<std::uint64_t>(std::min(options.memory_fraction * machine_bytes, addressable_bytes));
}

}  // namespace

Options complete_options(Options options) {
    require(is_part(options.memory_fraction, 1), "memory_fraction is above 0 and at most 1");
    require(is_part(options.memory_high_mark, 1), "memory_high_mark is above 0 and at most 1");
    require(is_part(options.memory_low_mark, options.memory_high_mark),
            "memory_low_mark is above 0 and at most memory_high_mark");
    require(is_part(options.disk_high_mark, 1), "disk_high_mark is above 0 and at most 1");
    require(is_part(options.disk_low_mark, 0.95), "disk_low_mark is above 0 and at most 0.95");
    require(options.max_items > 0, "max_items is at least 1");
    require(options.allocation_timeout.count() >= 0, "allocation_timeout cannot be negative");
    require(options.pool_idle_time.count() >= 0, "pool_idle_time cannot be negative");
    require(options.retention.count() > 0, "retention must be positive");
    require(options.eviction <= Eviction::adaptive, "eviction is not one of its enumerators");
    require(options.io <= Io::portable, "io is not one of its enumerators");
    require(options.layout <= Layout::blocked, "layout is not one of its enumerators");
    require(options.page_cache <= PageCache::bypass, "page_cache is not one of its enumerators");
    require(!options.read_only || !options.directory.empty(), "read_only needs a directory");
    require(options.disk_quota > 0 || options.directory.empty(),
            "disk_quota cannot be 0: leave it `unlimited`, or leave directory empty for no disk");
    require(!options.shared || !options.directory.empty(), "shared needs a directory");
    require(options.shared_timeout.count() > 0, "shared_timeout is above 0");
    if (options.shared && options.layout == Layout::blocked) {
        throw Error{ErrorCode::unsupported,
                    "the blocked layout cannot be shared, since one process keeps track of its free space"};
    }
    check_compression(options.compression, options);

    options.shared_timeout = capped(options.shared_timeout);
    options.allocation_timeout = capped(options.allocation_timeout);
    options.pool_idle_time = capped(options.pool_idle_time);
    if (!options.clock) {
        options.clock = system_clock();
    }
    if (!options.memory_source) {
        options.memory_source = default_memory_source();
    }
    if (!options.pressure_source) {
        options.pressure_source = system_pressure_source();
    }
    if (options.load_threads == 0) {
        options.load_threads = platform::usable_cores();
    }
    if (options.memory_limit == 0) {
        options.memory_limit = default_memory_limit(options);
    }

    check_memory_limit(options.memory_limit, options);
    return options;
}

void check_memory_limit(std::uint64_t bytes, const Options& options) {
    const std::uint64_t least = options.directory.empty() ? 1 : 2 * disk::min_allowance_bytes;
    if (bytes < least) {
        throw Error{ErrorCode::invalid_argument, "a memory_limit of " + std::to_string(bytes) +
                                                     " bytes is too small: this cache needs at least " +
                                                     std::to_string(least)};
    }
}

void check_item_options(const ItemOptions& item, const Options& options) {
    check_priority(item.priority);
    check_metadata(item.metadata);
    check_compression(item.compression.value_or(Compression::none), options);
    require(!item.expiry || item.expiry->count() >= 0, "an item's expiry cannot be negative");
}

std::optional<std::chrono::milliseconds> lifetime_of(const ItemOptions& item,
                                                     const Options& options) noexcept {
    if (!item.expiry && options.retention == std::chrono::milliseconds::max()) {
        return std::nullopt;
    }
    return capped(std::min(item.expiry.value_or(options.retention), options.retention));
}

void check_metadata(std::string_view metadata) {
    if (metadata.size() > max_metadata_bytes) {
        throw Error{ErrorCode::invalid_argument, "the metadata has " + std::to_string(metadata.size()) +
                                                     " bytes; the limit is " +
                                                     std::to_string(max_metadata_bytes)};
    }
}

void check_priority(Priority priority) {
    require(priority <= Priority::high, "a priority is low, normal or high");
}

std::chrono::milliseconds capped(std::chrono::milliseconds time) noexcept {
    return std::min<std::chrono::milliseconds>(time, std::chrono::years{100});
}

}  // namespace datacache::detail
