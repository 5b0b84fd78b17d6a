#pragma once

#include <memory>

#include "memcache/internal/single_flight.hpp"
#include "remote/src/read_through/copy.hpp"
#include "remote/src/read_through/outages.hpp"

namespace datacache::remote {

/// What the rules make of a request.
struct Resolution {
    std::optional<Copy> copy{};  ///< Nothing if it is not found.
    bool asked = false;          ///< The cache could not answer by itself.
    bool downloaded = false;
    bool offline = false;
    std::string offline_cause{};
};

/// The rules: when the source is asked, and what its answer does to the cache. Thread-safe.
class Resolver {
public:
    Resolver(DataCache& cache, std::shared_ptr<Source> source, const ReadThroughOptions& options);

    [[nodiscard]] Target target_of(std::string_view key, std::string_view checksum) const;

    /// With `distrust`, the cached copy has proved unreadable, and counts as absent.
    [[nodiscard]] Resolution resolve(const Target& target, const ReadOptions& read, bool distrust);

    [[nodiscard]] bool is_fresh(const Record& record, const ReadOptions& read) const;
    [[nodiscard]] bool forbids_offline_use(const Record& record, const ReadOptions& read) const;
    [[nodiscard]] bool is_doubted(const Target& target, const Copy& copy) const;

    /// Records that the copy has been read, if that is due.
    void note_access(const Copy& copy);

    void put(std::string_view key, std::span<const std::byte> bytes, std::string_view content_type);
    bool remove(std::string_view key);
    [[nodiscard]] QueryResult query(std::string_view prefix);

    [[nodiscard]] const Outages& outages() const noexcept { return outages_; }
    [[nodiscard]] const ReadThroughOptions& options() const noexcept { return options_; }

    /// Breaks off the requests under way, and refuses any more.
    void close();

private:
    [[nodiscard]] Clock::WallTime now() const noexcept { return cache_.options().clock->wall(); }
    [[nodiscard]] std::optional<Copy> cached_copy(const Target& target);
    [[nodiscard]] bool can_serve(const std::optional<Copy>& copy, const ReadOptions& read) const;
    [[nodiscard]] std::optional<Copy> adopt_unversioned(const Target& target);
    [[nodiscard]] Resolution ask_if_needed(const Target& target, const ReadOptions& read,
                                           std::optional<Copy> cached, const std::stop_token& stop);
    [[nodiscard]] Resolution ask(const Target& target, std::optional<Copy> cached,
                                 const std::stop_token& stop);
    [[nodiscard]] detail::SingleFlight<Resolution>::Turn take_turn(const Target& target);
    void rewrite(const Copy& copy);
    void probe_by_fetching(const std::string& key, const std::stop_token& stop);
    void reach(const Target& target, const std::function<void()>& call);

    DataCache& cache_;
    const std::shared_ptr<Source> source_;
    const ReadThroughOptions options_;
    std::stop_source closing_;

    /// One thread at a time deals with the source about an id, so that a slow download can never overwrite a
    /// later write.
    detail::SingleFlight<Resolution> requests_;
    Outages outages_;
};

}  // namespace datacache::remote
