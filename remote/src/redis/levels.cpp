#include "remote/src/redis/levels.hpp"

#include <algorithm>
#include <utility>

namespace datacache::redis {
namespace {

constexpr Milliseconds longest_lease_poll{50};

/// A copy's expiry was set a moment after the master's was read, so it may be a little later.
constexpr Milliseconds expiry_slack{1'000};

}  // namespace

Levels::Levels(DataCache& cache, Link& link, CopyTable& copies, Counters& counters, Reporter report)
    : cache_{cache},
      link_{link},
      copies_{copies},
      counters_{counters},
      report_{std::move(report)},
      master_{cache, link},
      leases_{master_},
      turns_{detail::waits_of(cache)},
      loads_{detail::waits_of(cache)} {}

// Reading

AnyVersioned Levels::get(const CacheId& id) {
    return count(look_up(id));
}

AnyVersioned Levels::get_in_turn(const CacheId& id) {
    return count(look_up_in_turn(id));
}

Levels::Lookup Levels::look_up(const CacheId& id) {
    Version current = Version::none;
    if (AnyRef ref = copies_.read_current(id, current)) {
        return {.found = {std::move(ref), current}, .is_local = true};
    }
    return look_up_in_turn(id);
}

Levels::Lookup Levels::look_up_in_turn(const CacheId& id) {
    const auto turn = turns_.take_turn(id);
    if (const Version version = copies_.current_version(id); version != Version::none) {
        if (AnyRef ref = cache_.get_any(id)) {
            return {.found = {std::move(ref), version}, .is_local = true};
        }
    }
    Lookup lookup{.is_offline = true};
    unless_offline([&] { lookup = ask_master(id); });
    return lookup;
}

AnyVersioned Levels::count(Lookup lookup) {
    if (!lookup.found.ref) {
        ++counters_.misses;
    } else if (lookup.is_local) {
        counters_.local_hits.increment();
    } else {
        ++counters_.master_hits;
    }
    return std::move(lookup.found);
}

Levels::Lookup Levels::ask_master(const CacheId& id) {
    CopyTable::Mark mark{copies_, id};
    const bool has_copy = cache_.contains(id);
    if (has_copy && copies_.standing(id) != Standing::changed) {
        const Entry entry = master_.peek(id);
        if (AnyRef copy = matching_copy(id, entry)) {
            mark.settle(entry.header.version);
            ++counters_.confirmed;
            return {.found = {std::move(copy), entry.header.version}};
        }
    }

    Entry entry = master_.fetch(id);
    if (entry.kind != Entry::Kind::value) {
        counters_.damaged += entry.kind == Entry::Kind::junk ? 1 : 0;
        if (has_copy) {
            drop(id);
        }
        return {.is_leased = entry.kind == Entry::Kind::lease, .tag = std::move(entry.tag)};
    }

    AnyRef copy = keep(id, std::move(entry.item),
                       {.priority = entry.header.priority,
                        .expiry = entry.time_left,
                        .metadata = std::move(entry.metadata)});
    mark.settle(entry.header.version);
    return {.found = {std::move(copy), entry.header.version}};
}

/// The local copy, if it is the master's value byte for byte, and will expire in time.
AnyRef Levels::matching_copy(const CacheId& id, const Entry& entry) {
    if (entry.kind != Entry::Kind::value) {
        return {};
    }
    try {
        const std::optional<ItemInfo> info = cache_.info(id);
        const Milliseconds lifetime = info ? info->expires_in.value_or(never) : never;
        const bool expires_in_time =
            lifetime <= settings()->max_local_age && lifetime - expiry_slack <= entry.time_left;
        AnyRef copy = expires_in_time ? cache_.get_any(id) : AnyRef{};
        return copy && fingerprint_of(id, copy) == entry.header.fingerprint ? copy : AnyRef{};
    } catch (const Error&) {
        return {};  // A copy that cannot be read or written out is as good as none.
    }
}

void Levels::refresh(const CacheId& id) {
    const auto turn = turns_.take_turn(id);
    if (copies_.standing(id) != Standing::current || !cache_.contains(id)) {
        counters_.refreshed += ask_master(id).found.ref ? 1 : 0;
    }
}

bool Levels::holds(const CacheId& id) {
    const auto turn = turns_.take_turn(id);
    return cache_.contains(id);
}

void Levels::drop_if_changed(const CacheId& id) {
    const auto turn = turns_.take_turn(id);
    if (copies_.standing(id) == Standing::changed) {
        drop(id);
    }
}

// Loading

AnyRef Levels::get_or_load(const CacheId& id, const Loader& loader) {
    Lookup lookup = look_up(id);
    if (lookup.found.ref) {
        return count(std::move(lookup)).ref;
    }

    bool has_loaded = false;
    const auto load = [&] {
        has_loaded = true;
        return load_once(id, loader, std::move(lookup));
    };
    AnyRef item = loads_.share(id, {}, load, [](const AnyRef& /*loaded*/) { return true; });
    if (!has_loaded && item) {
        counters_.local_hits.increment();
    } else if (!has_loaded) {
        ++counters_.misses;
    }
    return item;
}

/// Takes the lease and loads, or waits for the client that has it.
AnyRef Levels::load_once(const CacheId& id, const Loader& loader, Lookup lookup) {
    const std::shared_ptr<const Settings> in_force = settings();
    const Milliseconds deadline = boot_time() + in_force->lease_wait;
    Milliseconds poll{0};

    for (; !lookup.found.ref; lookup = look_up(id)) {
        if (lookup.is_offline || (lookup.is_leased && boot_time() >= deadline)) {
            return load(id, loader, nullptr);
        }
        if (lookup.is_leased) {
            counters_.lease_waits += poll == Milliseconds{0} ? 1 : 0;
            poll = std::min(poll + poll / 2 + Milliseconds{1}, longest_lease_poll);
            link_.pause(poll);
            continue;
        }

        std::optional<Lease> lease;
        try {
            lease.emplace(leases_, id, lookup.tag, in_force->lease_time);
        } catch (const Error& error) {
            // A master that is full, or that we may only read, is no reason to fail a read.
            report_(error);
            return load(id, loader, nullptr);
        }
        if (*lease) {
            return load(id, loader, &*lease);
        }
    }
    return count(std::move(lookup)).ref;
}

/// Without a lease, the item is not shared, and so no later read is given it.
AnyRef Levels::load(const CacheId& id, const Loader& loader, Lease* lease) {
    ++counters_.loads;
    AnyLoaded loaded = loader();
    if (!loaded.owned) {
        return {};
    }

    auto turn = turns_.take_turn(id);
    AnyRef item = keep(id, std::move(loaded.owned), loaded.options);
    if (lease == nullptr) {
        return item;
    }
    try {
        const OutgoingValue value = encode(id, item, loaded.options);
        if (lease->redeem(value, loaded.options.expiry.value_or(never))) {
            track_written(id, value.version());
        } else {
            drop(id);
        }
    } catch (const Error& error) {
        turn.reset();
        report_(Error{error.code(), to_string(id) + " was loaded, but not shared: " + error.what()});
    }
    return item;
}

// Writing

Version Levels::put(const CacheId& id, AnyOwned owned, const ItemOptions& options,
                    std::optional<Version> based_on) {
    const std::shared_ptr<const Settings> in_force = settings();
    const Milliseconds expiry = options.expiry.value_or(never);
    link_.require_open();
    const auto turn = turns_.take_turn(id);

    // Only an item in the cache can be written out, so it passes through even without `put_first`.
    const AnyRef item = keep(id, std::move(owned), options, in_force->put_first);
    Version version = Version::none;
    try {
        const OutgoingValue value = encode(id, item, options);
        if (based_on || in_force->versioned) {
            store_based_on(id, value, expiry, based_on.value_or(Version::none));
        } else {
            master_.store(id, value, expiry);
        }
        version = value.version();
    } catch (...) {
        drop(id);
        throw;
    }

    ++counters_.puts;
    if (in_force->put_first) {
        track_written(id, version);
    } else {
        drop(id);
    }
    return version;
}

void Levels::store_based_on(const CacheId& id, const OutgoingValue& value, Milliseconds expiry,
                            Version base) {
    std::string expected = base == Version::none ? "" : make_tag(value_magic, base);
    while (!master_.store_if(id, expected, value, expiry, WhenAway::retry)) {
        // A lease or a damaged value reads as a miss, and so must give way to a put that is based on one.
        const Entry entry = base == Version::none ? master_.fetch(id, WhenAway::retry) : Entry{};
        if (base != Version::none || entry.kind == Entry::Kind::value) {
            ++counters_.conflicts;
            const std::string rule =
                settings()->versioned ? " (see " + link_.settings().cite("versioned") + ")" : "";
            throw Error{
                ErrorCode::version_conflict,
                to_string(id) + (base == Version::none
                                     ? " is already on the master, and the put is based on no version" + rule
                                     : " has changed on the master since that version was read")};
        }
        expected = entry.tag;
    }
}

/// Makes a copy current that we have just written. A write does not track its key, and it sets off an event
/// about itself, which must pass before the mark is made.
void Levels::track_written(const CacheId& id, Version version) {
    link_.sync(link_.keys().item(id));

    CopyTable::Mark mark{copies_, id};
    Version on_master = Version::none;
    try {
        on_master = master_.peek(id).header.version;
    } catch (const Error&) {
        return;  // The write stands, and the next read compares the copy.
    }
    if (on_master == version) {
        mark.settle(version);
    } else {
        drop(id);
    }
}

bool Levels::remove(const CacheId& id) {
    link_.require_open();
    const auto turn = turns_.take_turn(id);
    drop(id);
    return master_.remove(id);
}

AnyRef Levels::keep(const CacheId& id, AnyOwned owned, ItemOptions options, bool persistent) {
    const Milliseconds lifetime = std::min(options.expiry.value_or(never), settings()->max_local_age);
    options.expiry = lifetime == never ? std::nullopt : std::optional{lifetime};

    copies_.set(id, Standing::doubted);
    return persistent ? cache_.add_persistent_any(id, std::move(owned), options)
                      : cache_.add_any(id, std::move(owned), options);
}

void Levels::drop(const CacheId& id) {
    copies_.set(id, Standing::unknown);
    cache_.remove(id);
}

OutgoingValue Levels::encode(const CacheId& id, const AnyRef& item, const ItemOptions& options) {
    // The master may ask for compression of a client that has no codec.
    const Compression usual = cache_.options().codec ? settings()->compression : Compression::none;
    return {cache_, id, item, options.priority, options.compression.value_or(usual)};
}

}  // namespace datacache::redis
