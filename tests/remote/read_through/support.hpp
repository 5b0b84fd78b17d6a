#pragma once

#include <filesystem>
#include <memory>
#include <optional>
#include <random>
#include <string>
#include <vector>

#include <datacache/http_source.hpp>
#include <datacache/read_through.hpp>

#include "remote/src/read_through/text.hpp"
#include "tests/remote/read_through/servers/nginx.hpp"
#include "tests/remote/read_through/servers/scripted_server.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/fake_clock.hpp"
#include "tests/support/temp_directory.hpp"
#include "tests/support/wait.hpp"

namespace datacache::testing {

using namespace std::chrono_literals;
using remote::bytes_of;
using Lines = std::vector<std::string>;

inline constexpr std::string_view not_found = "(not found)";

[[nodiscard]] inline std::string body_of(const Fetched& fetched) {
    return std::string{fetched ? remote::text_of(fetched.item.bytes()) : not_found};
}

[[nodiscard]] inline std::string copy_of(ReadThrough& through, std::string_view key,
                                         const ReadOptions& options = {}) {
    std::string body;
    const auto append = [&body](std::span<const std::byte> bytes) { body += remote::text_of(bytes); };
    return through.copy(key, append, options) ? body : std::string{not_found};
}

/// Text that does not repeat at any power of two.
[[nodiscard]] inline std::string noise(std::size_t size, unsigned seed = 1) {
    std::mt19937 random{seed};
    std::string text(10'007, '\0');
    for (char& letter : text) {
        letter = static_cast<char>('a' + random() % 26);
    }
    while (text.size() < size) {
        text += text;
    }
    return text.substr(0, size);
}

template <class Action>
[[nodiscard]] std::string message_of(Action&& action) {
    const std::optional<Error> error = error_of(action);
    return error ? error->what() : "(no error)";
}

[[nodiscard]] inline bool has(std::string_view text, std::string_view part) {
    return text.find(part) != std::string_view::npos;
}

/// A cache on disk, with a clock that the test moves.
struct Station {
    TempDirectory folder;
    std::shared_ptr<FakeClock> clock = std::make_shared<FakeClock>();
    Options options{.memory_limit = 8 << 20,
                    .directory = folder.path() / "cache",
                    .watch_pressure = false,
                    .clock = clock};
    std::optional<DataCache> cache{options};

    /// Drop whatever borrows the cache first.
    void restart() {
        cache->close();
        cache.emplace(options);
    }

    /// The names and contents of all of its files.
    [[nodiscard]] std::string all_on_disk() {
        cache->flush();
        std::string all;
        for (const auto& entry : std::filesystem::recursive_directory_iterator{options.directory}) {
            all += entry.path().string() + (entry.is_regular_file() ? read_whole_file(entry) : "");
        }
        return all;
    }
};

/// A Station that reads through to an HTTP server, and is quick to reconnect.
struct HttpStation : Station {
    explicit HttpStation(const std::string& url, const HttpOptions& http = {},
                         const ReadThroughOptions& given = {})
        : source{http_source(url, http)}, rules{given} {
        rules.reconnect_delay = 1ms;
        rules.max_reconnect_delay = 20ms;
        through.emplace(*cache, source, rules);
    }

    void restart() {
        through.reset();
        Station::restart();
        through.emplace(*cache, source, rules);
    }

    ReadThrough* operator->() { return &*through; }

    std::shared_ptr<Source> source;
    ReadThroughOptions rules;
    std::optional<ReadThrough> through;
};

[[nodiscard]] inline ScriptedServer::Script replying(ScriptedReply reply) {
    return [same = std::move(reply)](const ScriptedRequest&) { return same; };
}

}  // namespace datacache::testing
