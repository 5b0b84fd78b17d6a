#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <stop_token>
#include <string>
#include <string_view>
#include <vector>

#include <datacache/datacache.hpp>

// What a ReadThrough reads from. To serve items from a place of your own, implement `locate` and `fetch`.

namespace datacache {

/// An expiry, or a time-out, that is never reached.
inline constexpr std::chrono::milliseconds never = std::chrono::milliseconds::max();

inline constexpr std::size_t max_source_metadata_bytes = 2 << 10;

/// What a source says of an item. It is stored with the item, so it must hold no secret.
/// A content type, ETag or origin of more than 512 bytes, once escaped, is left out.
struct Description {
    std::string content_type{};
    std::string etag{};  ///< Any text that changes when the item does.
    std::optional<Clock::WallTime> modified{};
    std::optional<std::chrono::milliseconds> max_age{};
    bool no_store = false;  ///< The item goes to those who asked for it, and is not kept.
    std::string origin{};   ///< Where it came from.

    /// The source's own bytes, such as a shape: at most `max_source_metadata_bytes`.
    /// The item's metadata begins with them.
    std::string metadata{};

    /// Once it has expired it is not served offline, unless the caller has set an expiry.
    bool must_revalidate = false;

    /// Tells apart the items that `origin` has, such as by a digest of a query that may be secret.
    std::string origin_variant{};

    friend bool operator==(const Description&, const Description&) = default;
};

/// Where a key's item is kept, and who has it. All of it may be stored or shown.
struct Location {
    std::string group{};
    std::string item{};  ///< The key in its normal spelling, with no secret in it.

    /// Keys that go offline together have the same server.
    std::string server{};
};

struct FetchRequest {
    std::string key{};  ///< As the caller gave it.

    /// The copy in the cache, if there is one: the source may answer that it is not modified.
    std::optional<Description> cached{};

    /// Once a stop is requested, give up soon, by throwing.
    std::stop_token stop{};

    std::uint64_t cached_size_bytes = 0;
    std::string checksum{};  ///< What Download::verify expects, if anything.
};

enum class Answer : std::uint8_t {
    sent,
    not_modified,
    absent,
    unreachable,  ///< The source is online, but a part of it that may have the item is not.
};

/// Takes an item from a source. Nothing appears in the cache until `fetch` has returned Answer::sent.
/// Let what these functions throw pass: too_large, out_of_memory, disk_full, ...
class DATACACHE_API Download {
public:
    virtual ~Download() = default;

    /// Comes first. Calling it again discards what was sent. If `size` is given, any other is an error.
    virtual void begin(Description description, std::optional<std::uint64_t> size) = 0;

    /// Appends to a `std::byte[]` item, which may be larger than the budget.
    virtual void write(std::span<const std::byte> bytes) = 0;

    /// In place of `write`: the whole item, of any type, allocated from `cache()`.
    virtual void assign(AnyOwned item) = 0;

    /// Checks the size and the caller's checksum now, for a source that could try elsewhere.
    /// Throws Error (damaged).
    virtual void verify() = 0;

    /// May go with Answer::not_modified, to replace the cached copy's description.
    virtual void renew(Description description) = 0;

    [[nodiscard]] virtual DataCache& cache() noexcept = 0;
};

/// Called from several threads at once, and under no lock. When its server cannot be reached, it throws
/// Error (offline). Whatever else it throws reaches the caller.
class DATACACHE_API Source {
public:
    virtual ~Source() = default;

    /// Does no I/O. Throws Error (invalid_argument) for a key that this source cannot have.
    [[nodiscard]] virtual Location locate(std::string_view key) const = 0;

    [[nodiscard]] virtual Answer fetch(const FetchRequest& request, Download& download) = 0;

    /// Throws Error (offline) if the key's server is away. Without one (the default throws Error
    /// (unsupported)), one item's Error (offline) counts for its whole server, which is tried again with a
    /// fetch that is dropped.
    virtual void probe(std::string_view key, const std::stop_token& stop);

    // By default, these throw Error (unsupported).

    /// Stores an item, and returns its new description.
    virtual Description put(std::string_view key, std::span<const std::byte> bytes,
                            std::string_view content_type, const std::stop_token& stop);

    /// Returns whether there was such an item.
    virtual bool remove(std::string_view key, const std::stop_token& stop);

    /// The keys that begin with `prefix`.
    [[nodiscard]] virtual std::vector<std::string> query(std::string_view prefix,
                                                         const std::stop_token& stop);

    /// Whether a cached item may be wrong, however fresh it is. It is then fetched again, and is served as
    /// stale if that fails. This is asked on each read, and does no I/O.
    [[nodiscard]] virtual bool doubts(std::string_view key, const Description& cached) const;
};

}  // namespace datacache
