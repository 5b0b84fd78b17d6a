#include "remote/src/read_through/resolver.hpp"

#include "remote/src/read_through/cache_download.hpp"
#include "remote/src/read_through/deadline.hpp"
#include "remote/src/read_through/text.hpp"

namespace datacache::remote {
namespace {

constexpr unsigned max_concurrency = 64;
constexpr std::size_t max_name_bytes = 300;

ReadThroughOptions checked(const ReadThroughOptions& options) {
    const auto require = [](bool holds, const char* message) {
        if (!holds) {
            throw Error{ErrorCode::invalid_argument, message};
        }
    };
    require(options.concurrency >= 1 && options.concurrency <= max_concurrency,
            "concurrency must be 1 to 64");
    require(options.expiry.value_or(never).count() >= 0 && options.default_expiry.count() >= 0,
            "an expiry cannot be negative");
    require(options.access_resolution.count() >= 0, "access_resolution cannot be negative");
    require(options.reconnect_delay.count() > 0, "reconnect_delay must be positive");
    return options;
}

/// Runs `action`, and returns false in place of an Error with this code.
bool passes_without(ErrorCode code, const std::function<void()>& action) {
    try {
        action();
        return true;
    } catch (const Error& error) {
        if (error.code() != code) {
            throw;
        }
        return false;
    }
}

/// Ends a fetch at its first sign of life.
class RefusingDownload final : public Download {
public:
    explicit RefusingDownload(DataCache& cache) noexcept : cache_{cache} {}

    void begin(Description /*description*/, std::optional<std::uint64_t> /*size*/) override { refuse(); }
    void write(std::span<const std::byte> /*bytes*/) override { refuse(); }
    void assign(AnyOwned /*item*/) override { refuse(); }
    void verify() override { refuse(); }
    void renew(Description /*description*/) override { refuse(); }
    [[nodiscard]] DataCache& cache() noexcept override { return cache_; }

private:
    [[noreturn]] static void refuse() { throw Error{ErrorCode::closed, "the fetch was only a probe"}; }

    DataCache& cache_;
};

}  // namespace

Resolver::Resolver(DataCache& cache, std::shared_ptr<Source> source, const ReadThroughOptions& options)
    : cache_{cache},
      source_{std::move(source)},
      options_{checked(options)},
      requests_{detail::waits_of(cache)},
      outages_{[this](const std::string& key, const std::stop_token& stop) { source_->probe(key, stop); },
               [this](const std::string& key, const std::stop_token& stop) { probe_by_fetching(key, stop); },
               options.reconnect_delay, options.max_reconnect_delay} {
    if (!source_) {
        throw Error{ErrorCode::invalid_argument, "a ReadThrough needs a source"};
    }
}

Target Resolver::target_of(std::string_view key, std::string_view checksum) const {
    Location location = source_->locate(key);
    std::string version = normal_checksum(checksum);
    const CacheId id{location.group, location.item + version_suffix(version), options_.persistence};

    // A query may hold a secret that the source did not know for one.
    std::string name = percent_encode(cut(location.item, '?').first.substr(0, max_name_bytes));
    return {std::string{key}, std::move(name), std::move(location.server), std::move(version), id};
}

Resolution Resolver::resolve(const Target& target, const ReadOptions& read, bool distrust) {
    throw_if_stopped(closing_.get_token());
    const auto look = [&] { return distrust ? std::nullopt : cached_copy(target); };
    if (std::optional<Copy> copy = look(); can_serve(copy, read) && !is_doubted(target, *copy)) {
        return {.copy = std::move(copy)};
    }

    const EitherStop stop{read.stop, closing_.get_token()};
    const Deadline deadline{read.timeout, stop.token()};
    try {
        throw_if_stopped(deadline.token());

        // Another thread may have fetched it since the first look.
        return requests_.share(
            target.id, deadline.token(),
            [&] { return ask_if_needed(target, read, look(), deadline.token()); },
            std::mem_fn(&Resolution::asked));
    } catch (const Error&) {
        if (!deadline.has_passed() || stop.token().stop_requested()) {
            throw;
        }
    }
    return {.copy = look(),
            .offline = true,
            .offline_cause = target.name + ": the source did not answer in time"};
}

Resolution Resolver::ask_if_needed(const Target& target, const ReadOptions& read, std::optional<Copy> cached,
                                   const std::stop_token& stop) {
    if (!cached && !target.checksum.empty()) {
        cached = adopt_unversioned(target);
    }
    if (!can_serve(cached, read)) {
        return ask(target, std::move(cached), stop);
    }
    if (!is_doubted(target, *cached)) {
        return {.copy = std::move(cached)};
    }

    // It may well be right, so no failure takes it from the caller.
    cached->pin.reset();
    try {
        return ask(target, cached, stop);
    } catch (const Error& error) {
        throw_if_stopped(stop);
        detail::call_quietly(cache_.options().on_error, error);
        return {.copy = std::move(cached)};
    }
}

bool Resolver::is_doubted(const Target& target, const Copy& copy) const {
    return target.checksum.empty() && source_->doubts(target.key, copy.record.description);
}

bool Resolver::is_fresh(const Record& record, const ReadOptions& read) const {
    const std::chrono::milliseconds expiry = read.expiry.value_or(
        options_.expiry.value_or(record.description.max_age.value_or(options_.default_expiry)));
    return !record.checksum.empty() || is_within(expiry, record.validated, now());
}

bool Resolver::forbids_offline_use(const Record& record, const ReadOptions& read) const {
    return record.description.must_revalidate && !read.expiry && !options_.expiry && !is_fresh(record, read);
}

void Resolver::note_access(const Copy& copy) {
    // Changing the metadata rewrites the record, so a large item's is changed less often.
    const auto mebibytes = static_cast<std::int64_t>(std::max<std::uint64_t>(copy.size_bytes >> 20U, 1));
    const std::chrono::milliseconds resolution =
        options_.access_resolution < never / mebibytes ? options_.access_resolution * mebibytes : never;
    if (copy.record.description.no_store || is_within(resolution, copy.record.accessed, now())) {
        return;
    }
    if (const auto turn = requests_.try_take_turn(copy.id)) {
        if (std::optional<Copy> current = find_copy(cache_, copy.id)) {
            current->record.accessed = now();
            rewrite(*current);
        }
    }
}

detail::SingleFlight<Resolution>::Turn Resolver::take_turn(const Target& target) {
    auto turn = requests_.take_turn(target.id, closing_.get_token());
    throw_if_stopped(closing_.get_token());
    return turn;
}

void Resolver::put(std::string_view key, std::span<const std::byte> bytes, std::string_view content_type) {
    const Target target = target_of(key, {});
    CacheDownload download{cache_, target, options_};
    download.begin({}, bytes.size());  // Refuses what is too large before it is sent.

    const auto turn = take_turn(target);
    const Clock::WallTime sent = now();
    Description description;
    reach(target, [&] { description = source_->put(key, bytes, content_type, closing_.get_token()); });

    // First, so that the old item is gone even if the new one cannot be stored.
    cache_.remove(target.id);
    if (!description.no_store) {
        download.begin(std::move(description), bytes.size());
        download.write(bytes);
        download.commit(sent);
    }
}

bool Resolver::remove(std::string_view key) {
    const Target target = target_of(key, {});
    bool existed = false;
    const auto turn = take_turn(target);
    reach(target, [&] { existed = source_->remove(key, closing_.get_token()); });
    cache_.remove(target.id);
    return existed;
}

QueryResult Resolver::query(std::string_view prefix) {
    throw_if_stopped(closing_.get_token());
    const Target target = target_of(prefix, {});
    QueryResult result{.from_cache = true};
    passes_without(ErrorCode::unsupported, [&] {
        passes_without(ErrorCode::offline, [&] {
            reach(target, [&] { result = {.keys = source_->query(prefix, closing_.get_token())}; });
        });
    });

    if (result.from_cache) {
        for (CachedItem& item : cached_items(cache_, target.id.group())) {
            if (item.checksum.empty() && item.id.persistence() == options_.persistence &&
                item.key.starts_with(target.id.item())) {
                result.keys.push_back(std::move(item.key));
            }
        }
    }
    return result;
}

void Resolver::close() {
    closing_.request_stop();
    outages_.close();
}

std::optional<Copy> Resolver::cached_copy(const Target& target) {
    // A key that ends as a version's id does must not pass for that version, nor the reverse.
    std::optional<Copy> copy = find_copy(cache_, target.id);
    return copy && copy->record.checksum == target.checksum ? std::move(copy) : std::nullopt;
}

bool Resolver::can_serve(const std::optional<Copy>& copy, const ReadOptions& read) const {
    return copy && is_fresh(copy->record, read) && (!read.refresh || !copy->record.checksum.empty());
}

/// An item that was fetched with no checksum may be the version that is wanted now.
std::optional<Copy> Resolver::adopt_unversioned(const Target& target) {
    const std::optional<Copy> plain = cached_copy(target_of(target.key, {}));
    const std::optional<ItemInfo> info = plain ? cache_.info(plain->id) : std::nullopt;
    if (!info || parse_array_type(info->type) != ElementType::byte) {
        return std::nullopt;
    }

    std::optional<Copy> adopted;
    passes_without(ErrorCode::damaged, [&] {
        CacheDownload download{cache_, target, options_};
        download.begin(plain->record.description, plain->size_bytes);
        std::uint64_t offset = 0;
        if (read_copy(cache_, *plain, offset,
                      [&](std::span<const std::byte> bytes) { download.write(bytes); })) {
            adopted = download.commit(now());
        }
    });
    return adopted;
}

Resolution Resolver::ask(const Target& target, std::optional<Copy> cached, const std::stop_token& stop) {
    FetchRequest request{.key = target.key, .stop = stop, .checksum = target.checksum};
    if (cached) {
        request.cached_size_bytes = cached->size_bytes;
        request.cached = cached->record.description;
        cached->pin.reset();  // The new item may need its memory.
    }

    const Clock::WallTime asked = now();
    CacheDownload download{cache_, target, options_};
    if (cached && cache_.options().read_only) {
        download.pass_on_only();
    }

    Answer answer = Answer::unreachable;
    std::string offline_cause = target.name + ": the source cannot give it now";
    try {
        outages_.reach({target.server, target.key, target.name, stop, cached.has_value()},
                       [&] { answer = source_->fetch(request, download); });
    } catch (const Error& error) {
        const Contact contact = contact_of(error);
        if (contact == Contact::answered) {
            throw;
        }
        if (contact == Contact::gateway_failed && !cached) {
            throw Error{error.code(), error.what()};  // Only a plain Error is copied for each waiting thread.
        }
        throw_if_stopped(stop);
        offline_cause = error.what();
    }

    switch (answer) {
        case Answer::sent:
            return {.copy = download.commit(asked), .asked = true, .downloaded = true};
        case Answer::not_modified:
            if (!cached) {
                throw Error{ErrorCode::remote_error,
                            target.name + ": \"not modified\", but it is not cached"};
            }
            cached->record.description = download.renewed().value_or(cached->record.description);
            if (cached->record.description.no_store) {
                cached->lease = lease_on(cache_, target.id);
                return {.copy = std::move(cached), .asked = true};
            }
            cached->record.validated = asked;
            cached->record.accessed = asked;
            rewrite(*cached);
            return {.copy = std::move(cached), .asked = true};
        case Answer::absent:
            if (!cache_.options().read_only) {
                cache_.remove(target.id);
            }
            return {.asked = true};
        case Answer::unreachable:
            break;
    }
    return {
        .copy = std::move(cached), .asked = true, .offline = true, .offline_cause = std::move(offline_cause)};
}

/// The item is right whether or not this works, so a full disk does not fail the read.
void Resolver::rewrite(const Copy& copy) {
    try {
        if (!cache_.options().read_only) {
            cache_.set_metadata(copy.id, encode_record(copy.record));
        }
    } catch (const Error& error) {
        detail::call_quietly(cache_.options().on_error, error);
    }
}

void Resolver::probe_by_fetching(const std::string& key, const std::stop_token& stop) {
    RefusingDownload download{cache_};
    static_cast<void>(source_->fetch({.key = key, .stop = stop}, download));
}

void Resolver::reach(const Target& target, const std::function<void()>& call) {
    outages_.reach({target.server, target.key, target.name, closing_.get_token()}, call);
}

}  // namespace datacache::remote
