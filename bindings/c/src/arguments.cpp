#include "bindings/c/src/arguments.hpp"

#include <algorithm>
#include <array>
#include <chrono>
#include <cstring>
#include <span>

#include <datacache/cipher.hpp>

#include "bindings/c/src/status.hpp"

namespace datacache::c {
namespace {

constexpr std::size_t min_struct_bytes = 8;
constexpr std::size_t max_struct_bytes = 4096;

// In the order of their C numbers, where the default comes first.
constexpr std::array persistences{Persistence::permanent, Persistence::temporary, Persistence::eternal};

static_assert(DATACACHE_FLOAT64 - DATACACHE_BYTE == static_cast<int>(ElementType::float64));
static_assert(DATACACHE_EVICTION_ADAPTIVE == static_cast<int>(Eviction::adaptive));
static_assert(DATACACHE_IO_PORTABLE == static_cast<int>(Io::portable));
static_assert(DATACACHE_LAYOUT_BLOCKED == static_cast<int>(Layout::blocked));
static_assert(DATACACHE_PRESSURE_CRITICAL == static_cast<int>(Pressure::critical));

std::size_t stated_size(const void* theirs) {
    if (theirs == nullptr) {
        refuse_argument("the struct to fill is null");
    }

    std::uint32_t size = 0;
    std::memcpy(&size, theirs, sizeof size);
    if (size < min_struct_bytes || size > max_struct_bytes || size % sizeof size != 0) {
        refuse_argument("struct_size is " + std::to_string(size) + ": set it to the struct's sizeof");
    }
    return size;
}

std::chrono::milliseconds to_duration(std::uint64_t milliseconds) {
    constexpr std::uint64_t thousand_years = std::uint64_t{1000} * 365 * 24 * 3600 * 1000;
    return std::chrono::milliseconds{static_cast<std::int64_t>(std::min(milliseconds, thousand_years))};
}

template <class T>
void set_unless_zero(T& option, T value) {
    if (value != T{}) {
        option = value;
    }
}

void apply_flags(Options& options, std::uint32_t flags) {
    constexpr std::uint32_t known = DATACACHE_READ_ONLY | DATACACHE_KEEP_FOOTPRINT_SMALL |
                                    DATACACHE_IGNORE_PRESSURE | DATACACHE_SHARED | DATACACHE_USE_PAGE_CACHE |
                                    DATACACHE_BYPASS_PAGE_CACHE;
    if ((flags & ~known) != 0) {
        throw Error{ErrorCode::unsupported, "this release has no flag " + std::to_string(flags & ~known)};
    }

    options.read_only = (flags & DATACACHE_READ_ONLY) != 0;
    options.keep_footprint_small = (flags & DATACACHE_KEEP_FOOTPRINT_SMALL) != 0;
    options.watch_pressure = (flags & DATACACHE_IGNORE_PRESSURE) == 0;
    options.shared = (flags & DATACACHE_SHARED) != 0;

    const bool uses = (flags & DATACACHE_USE_PAGE_CACHE) != 0;
    const bool bypasses = (flags & DATACACHE_BYPASS_PAGE_CACHE) != 0;
    if (uses && bypasses) {
        throw Error{ErrorCode::invalid_argument, "the page cache cannot be both used and bypassed"};
    }
    if (uses || bypasses) {
        options.page_cache = uses ? PageCache::use : PageCache::bypass;
    }
}

std::shared_ptr<const Cipher> to_cipher(const datacache_options& given) {
    if (given.key == nullptr && given.key_size == 0) {
        return nullptr;
    }
#ifdef DATACACHE_HAS_CIPHER
    const std::string_view key = to_bytes(given.key, given.key_size, "the key");
    return make_cipher(std::as_bytes(std::span{key}));
#else
    throw Error{ErrorCode::unsupported, "a key needs a build with the CMake option DATACACHE_CIPHER"};
#endif
}

}  // namespace

void refuse_argument(const std::string& fault) {
    throw Error{ErrorCode::invalid_argument, fault};
}

void read_struct(const void* theirs, void* ours, std::size_t our_size) {
    const std::span bytes{static_cast<const std::byte*>(theirs), stated_size(theirs)};
    const std::size_t shared_size = std::min(bytes.size(), our_size);
    if (std::ranges::any_of(bytes.subspan(shared_size), [](std::byte byte) { return byte != std::byte{}; })) {
        throw Error{ErrorCode::unsupported, "the struct sets a field that this release does not have"};
    }
    std::memcpy(ours, theirs, shared_size);
}

void write_struct(const void* ours, std::size_t our_size, void* theirs) {
    const auto size = static_cast<std::uint32_t>(stated_size(theirs));
    std::memset(theirs, 0, size);
    std::memcpy(theirs, ours, std::min<std::size_t>(size, our_size));
    std::memcpy(theirs, &size, sizeof size);
}

std::string_view to_bytes(const void* data, std::uint64_t size, const char* name) {
    if (size == 0) {
        return "";
    }
    if (size > CacheId::max_part_bytes) {
        refuse_argument(std::string{name} + " is too long, at " + std::to_string(size) + " bytes");
    }
    return {&required(static_cast<const char*>(data), name), static_cast<std::size_t>(size)};
}

CacheId to_id(const datacache_id* id) {
    const auto persistence = static_cast<std::size_t>(required(id, "the id").persistence);
    if (persistence >= persistences.size()) {
        refuse_argument(std::to_string(id->persistence) + " is not a datacache_persistence");
    }
    return {to_bytes(id->group, id->group_size, "the id's group"),
            to_bytes(id->item, id->item_size, "the id's item"), persistences[persistence]};
}

ElementType to_element(datacache_element element) {
    return to_enum(element, ElementType::float64, "datacache_element of an array", DATACACHE_BYTE);
}

Priority to_priority(datacache_priority priority) {
    return to_enum(priority, Priority::high, "datacache_priority", DATACACHE_PRIORITY_LOW);
}

ItemOptions to_item_options(const datacache_item_options* options) {
    const datacache_item_options given = read_struct(options);

    ItemOptions result;
    result.priority = to_priority(given.priority);
    result.metadata = to_bytes(given.metadata, given.metadata_size, "the metadata");
    if (given.expiry_ms != 0) {
        result.expiry = to_duration(given.expiry_ms);
    }
    return result;
}

Options to_options(const datacache_options* options) {
    const datacache_options given = read_struct(options);

    Options result;
    apply_flags(result, given.flags);
    result.directory = given.directory != nullptr ? given.directory : "";
    result.eviction = to_enum(given.eviction, Eviction::adaptive, "datacache_eviction");
    result.io = to_enum(given.io, Io::portable, "datacache_io");
    result.layout = to_enum(given.layout, Layout::blocked, "datacache_layout");

    set_unless_zero(result.memory_limit, given.memory_limit);
    set_unless_zero(result.disk_quota, given.disk_quota);
    set_unless_zero(result.max_items, given.max_items);
    set_unless_zero(result.min_free_disk, given.min_free_disk);
    set_unless_zero(result.blocked_file_size, given.blocked_file_size);
    set_unless_zero(result.pool_idle_time, to_duration(given.pool_idle_time_ms));
    set_unless_zero(result.retention, to_duration(given.retention_ms));
    result.cipher = to_cipher(given);
    set_unless_zero(result.shared_timeout, to_duration(given.shared_timeout_ms));
    result.load_threads = given.load_threads;
    if (given.io_threads != 0) {
        result.io_threads = static_cast<unsigned>(std::max(given.io_threads, 0));
    }
    set_unless_zero(result.memory_fraction, given.memory_fraction);
    set_unless_zero(result.memory_high_mark, given.memory_high_mark);
    set_unless_zero(result.memory_low_mark, given.memory_low_mark);
    set_unless_zero(result.disk_high_mark, given.disk_high_mark);
    set_unless_zero(result.disk_low_mark, given.disk_low_mark);

    if (given.allocation_timeout_ms != 0) {
        result.allocation_timeout = std::chrono::milliseconds{std::max(given.allocation_timeout_ms, 0)};
    }
    if (given.on_error != nullptr) {
        result.on_error = [callback = given.on_error, context = given.on_error_context](const Error& error) {
            callback(context, status_of(error.code()), error.what());
        };
    }
    return result;
}

datacache_id from_id(const CacheId& id) noexcept {
    const auto persistence = std::ranges::find(persistences, id.persistence()) - persistences.begin();
    return {id.group().data(), id.item().data(), id.group().size(), id.item().size(),
            static_cast<datacache_persistence>(persistence)};
}

datacache_element from_element(ElementType element) noexcept {
    return DATACACHE_BYTE + static_cast<datacache_element>(element);
}

datacache_priority from_priority(Priority priority) noexcept {
    return DATACACHE_PRIORITY_LOW + static_cast<datacache_priority>(priority);
}

}  // namespace datacache::c

datacache_id datacache_text_id(const char* group, const char* item) {
    // A null string keeps a length, so that the id is refused rather than taken for the empty one.
    const auto size_of = [](const char* text) { return text != nullptr ? std::strlen(text) : 1; };
    return {group, item, size_of(group), size_of(item), DATACACHE_PERMANENT};
}
