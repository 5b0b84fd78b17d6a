#include "remote/src/redis/master.hpp"

#include <algorithm>
#include <tuple>
#include <utility>

namespace datacache::redis {
namespace {

/// Runs a command on the key if it starts with the tag ARGV[1]. Returns the tag that it found.
constexpr std::string_view compare_and_run =
    "local tag = redis.pcall('GETRANGE', KEYS[1], 0, 15) "
    "if type(tag) ~= 'string' then tag = '' end "
    "if tag == ARGV[1] then redis.call(ARGV[2], KEYS[1], unpack(ARGV, 3)) end "
    "return tag";

/// Redis refuses an expiry that would overflow its clock.
constexpr Milliseconds longest_expiry = std::chrono::years{1000};

/// The options of a SET, and the text that they refer to.
class ExpiryOption {
public:
    explicit ExpiryOption(Milliseconds time)
        : text_{time > longest_expiry ? "" : std::to_string(std::max(time, Milliseconds{1}).count())} {}

    [[nodiscard]] Command arguments() const { return text_.empty() ? Command{} : Command{"PX", text_}; }

private:
    std::string text_;
};

/// Takes two replies: one that gives the key's string, through `receive_string`, and then PTTL's.
Entry receive_entry(Connection& connection, const std::function<void(Entry&)>& receive_string) {
    Entry entry;
    try {
        receive_string(entry);
    } catch (const Refusal& refusal) {
        if (refusal.kind() != "WRONGTYPE") {
            throw;
        }
        entry.kind = Entry::Kind::junk;
    }

    const std::int64_t time_left = connection.receive().number;
    entry.time_left = time_left == -1 ? never : Milliseconds{std::max<std::int64_t>(time_left, 1)};
    if (entry.kind == Entry::Kind::lease && entry.time_left == never) {
        entry.kind = Entry::Kind::junk;
    }
    return entry;
}

/// Fills in what the first bytes of a string tell.
void classify(std::string_view start, Entry& entry) {
    entry.tag = start.substr(0, tag_bytes);
    if (const std::optional<Header> header = parse_header(start)) {
        entry.kind = Entry::Kind::value;
        entry.header = *header;
    } else {
        const bool is_lease = start.size() == tag_bytes && start.starts_with(lease_magic);
        entry.kind = is_lease ? Entry::Kind::lease : Entry::Kind::junk;
    }
}

}  // namespace

Entry Master::fetch(const CacheId& id, WhenAway when_away) {
    const std::string key = link_.keys().item(id);
    Entry found;
    std::optional<IncomingValue> value;
    link_.run(key, when_away, [&](Connection& connection) {
        value.reset();
        connection.queue({"GET", key});
        connection.queue({"PTTL", key});
        found = receive_entry(connection, [&](Entry& entry) {
            const std::optional<std::uint64_t> size_bytes = connection.receive_length();
            if (!size_bytes) {
                return;
            }
            std::string start(static_cast<std::size_t>(std::min<std::uint64_t>(*size_bytes, sizeof(Header))),
                              '\0');
            connection.read(std::as_writable_bytes(std::span{start}));
            classify(start, entry);
            if (entry.kind == Entry::Kind::value) {
                value = read_value(cache_, id, entry.header, *size_bytes - start.size(), connection);
            }
        });
    });

    // A handler may call anything, so it runs after the connection is handed back.
    if (value) {
        found.item = make_item(cache_, found.header, *value);
        found.metadata = std::move(value->metadata);
    }
    if (found.kind == Entry::Kind::value && !found.item) {
        found.kind = Entry::Kind::junk;
    }
    return found;
}

Entry Master::peek(const CacheId& id) {
    const std::string key = link_.keys().item(id);
    Entry found;
    link_.run(key, WhenAway::give_up, [&](Connection& connection) {
        connection.queue({"GETRANGE", key, "0", std::to_string(sizeof(Header) - 1)});
        connection.queue({"PTTL", key});
        found = receive_entry(connection, [&](Entry& entry) {
            if (const Reply start = connection.receive(); !start.text.empty()) {
                classify(start.text, entry);
            }
        });
    });
    return found;
}

void Master::store(const CacheId& id, const OutgoingValue& value, Milliseconds expiry) {
    const std::string key = link_.keys().item(id);
    link_.run(key, WhenAway::retry, [&](Connection& connection) {
        connection.queue({"SET", key}, value.parts(), ExpiryOption{expiry}.arguments());
        connection.receive();
    });
}

bool Master::remove(const CacheId& id) {
    const std::string key = link_.keys().item(id);
    bool had_value = false;
    link_.run(key, WhenAway::retry, [&](Connection& connection) {
        connection.queue({"GETRANGE", key, "0", std::to_string(value_magic.size() - 1)});
        connection.queue({"DEL", key});
        had_value = connection.receive_unchecked().text == value_magic || had_value;
        connection.receive();
    });
    return had_value;
}

bool Master::store_if(const CacheId& id, std::string_view expected, const OutgoingValue& value,
                      Milliseconds expiry, WhenAway when_away) {
    return change_if(id, expected, {"SET", value.parts(), ExpiryOption{expiry}.arguments()}, when_away);
}

bool Master::store_lease_if(const CacheId& id, std::string_view expected, std::string_view lease,
                            Milliseconds time) {
    const Bytes value = std::as_bytes(std::span{lease});
    return change_if(id, expected, {"SET", {&value, 1}, ExpiryOption{time}.arguments()}, WhenAway::give_up);
}

bool Master::remove_if(const CacheId& id, std::string_view expected) {
    return change_if(id, expected, {"DEL"}, WhenAway::give_up);
}

bool Master::change_if(const CacheId& id, std::string_view expected, const Change& change,
                       WhenAway when_away) {
    const std::string key = link_.keys().item(id);
    const Command script{"EVAL", compare_and_run, "1", key, expected, change.command};
    std::string found;
    int unanswered = 0;
    link_.run(key, when_away, [&](Connection& connection) {
        ++unanswered;
        if (change.value.empty()) {
            connection.queue(script);
        } else {
            connection.queue(script, change.value, change.options);
        }
        const Reply reply = connection.receive_unchecked();
        --unanswered;
        if (reply.kind == Reply::Kind::error) {
            throw Refusal{connection.address(), reply.text};
        }
        found = reply.text;
    });
    if (found == expected || unanswered == 0) {
        return found == expected;
    }

    // An earlier attempt may have worked. To call that a conflict would have the caller apply it twice.
    if (!change.value.empty() &&
        std::ranges::equal(std::as_bytes(std::span{found}), change.value.front().first(tag_bytes))) {
        return true;
    }
    throw Error{ErrorCode::offline, "the connection to the master broke while " + to_string(id) +
                                        " was written, and the write may or may not have been made"};
}

std::vector<CacheId> Master::items(std::string_view group) {
    const std::string pattern = link_.keys().group_pattern(group);
    std::vector<CacheId> ids;
    link_.run_everywhere([&](Connection& connection) {
        std::string cursor = "0";
        do {
            const Reply page = connection.call({"SCAN", cursor, "MATCH", pattern, "COUNT", "1000"});
            cursor = page[0].text;
            for (const Reply& key : page[1].elements) {
                connection.queue({"GETRANGE", key.text, "0", std::to_string(value_magic.size() - 1)});
            }
            for (const Reply& key : page[1].elements) {
                const std::string start = connection.receive_unchecked().text;
                const bool has_moved = start.starts_with("ASK ") || start.starts_with("MOVED ");
                const std::optional<CacheId> id = link_.keys().id_of(key.text);
                if (id && (start == value_magic || has_moved)) {
                    ids.push_back(*id);
                }
            }
        } while (cursor != "0" && !cursor.empty());
    });

    std::ranges::sort(ids, {}, [](const CacheId& id) { return std::tuple{id.item(), id.persistence()}; });
    ids.erase(std::unique(ids.begin(), ids.end()), ids.end());
    return ids;
}

}  // namespace datacache::redis
