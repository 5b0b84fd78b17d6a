// ReadThrough over a source of the user's own: threads, prefetch, queries and closing.

#include <atomic>
#include <future>
#include <latch>

#include "remote/src/read_through/record.hpp"
#include "tests/remote/read_through/support.hpp"

namespace datacache::testing {
namespace {

/// Has every key, whose item is the key itself.
class EchoSource final : public Source {
public:
    [[nodiscard]] Location locate(std::string_view key) const override { return {"echo", std::string{key}}; }

    Answer fetch(const FetchRequest& request, Download& download) override {
        ++fetches;
        before_fetch(request);
        require_online();
        download.begin({}, request.key.size());
        download.write(bytes_of(request.key));
        return Answer::sent;
    }

    Description put(std::string_view, std::span<const std::byte>, std::string_view,
                    const std::stop_token&) override {
        return {};
    }

    std::vector<std::string> query(std::string_view prefix, const std::stop_token&) override {
        require_online();
        return {std::string{prefix} + "-from-source"};
    }

    std::function<void(const FetchRequest&)> before_fetch = [](const FetchRequest&) {};
    std::atomic<int> fetches{0};
    std::atomic<bool> is_away{false};

private:
    void require_online() const {
        if (is_away) {
            throw Error{ErrorCode::offline, "away"};
        }
    }
};

struct EchoStation : Station {
    std::shared_ptr<EchoSource> source = std::make_shared<EchoSource>();
};

Lines numbered_keys(int count) {
    Lines keys(static_cast<std::size_t>(count));
    std::ranges::generate(keys, [next = 0]() mutable { return std::to_string(next++); });
    return keys;
}

TEST_CASE_METHOD(EchoStation, "there is one request however many threads ask") {
    Gate gate;
    source->before_fetch = [&](const FetchRequest&) { gate.pass(); };
    ReadThrough through{*cache, source};

    std::vector<std::future<std::string>> readers(16);
    for (auto& reader : readers) {
        reader = std::async(std::launch::async, [&] { return body_of(through.get("key")); });
    }
    gate.await_arrival();
    gate.open();
    for (auto& reader : readers) {
        CHECK(reader.get() == "key");
    }
    CHECK(source->fetches == 1);
}

TEST_CASE_METHOD(EchoStation, "what a source throws reaches every reader, and is not cached") {
    Gate gate;
    std::atomic<bool> fails{true};
    source->before_fetch = [&](const FetchRequest&) {
        gate.pass();
        if (fails) {
            throw Error{ErrorCode::remote_error, "broken"};
        }
    };
    ReadThrough through{*cache, source};

    std::vector<std::future<std::string>> readers(8);
    for (auto& reader : readers) {
        reader =
            std::async(std::launch::async, [&] { return message_of([&] { return through.get("key"); }); });
    }
    gate.await_arrival();
    gate.open();
    for (auto& reader : readers) {
        CHECK(reader.get() == "broken");
    }
    fails = false;
    CHECK(body_of(through.get("key")) == "key");
}

TEST_CASE_METHOD(EchoStation, "a reader that is stopped takes no other reader with it") {
    source->before_fetch = [&](const FetchRequest& request) {
        if (source->fetches == 1 && eventually([&] { return request.stop.stop_requested(); })) {
            throw Error{ErrorCode::closed, "stopped"};
        }
    };
    ReadThrough through{*cache, source};

    std::stop_source stop;
    auto first = std::async(std::launch::async, [&] {
        return error_code_of([&] { return through.get("key", {.stop = stop.get_token()}); });
    });
    REQUIRE(eventually([&] { return source->fetches == 1; }));
    auto second = std::async(std::launch::async, [&] { return body_of(through.get("key")); });
    stop.request_stop();
    CHECK(first.get() == ErrorCode::closed);
    CHECK(second.get() == "key");
}

TEST_CASE_METHOD(EchoStation, "a slow download does not overwrite a later write") {
    Gate gate;
    source->before_fetch = [&](const FetchRequest&) { gate.pass(); };
    ReadThrough through{*cache, source};

    auto reader = std::async(std::launch::async, [&] { return through.ensure("key"); });
    gate.await_arrival();
    auto writer = std::async(std::launch::async, [&] { through.put("key", bytes_of("written")); });
    CHECK(writer.wait_for(50ms) == std::future_status::timeout);
    gate.open();
    writer.get();
    reader.get();
    CHECK(body_of(through.get("key")) == "written");
}

TEST_CASE_METHOD(EchoStation, "a source may read other keys, but not its own") {
    ReadThrough through{*cache, source};
    source->before_fetch = [&](const FetchRequest& request) {
        if (request.key != "inner") {
            static_cast<void>(through.get(request.key == "outer" ? "inner" : request.key));
        }
    };
    CHECK(body_of(through.get("outer")) == "outer");
    CHECK_ERROR(would_deadlock, through.get("itself"));
}

TEST_CASE_METHOD(EchoStation, "two requests that need each other do not hang") {
    ReadThrough through{*cache, source};
    std::latch both_begun{2};
    source->before_fetch = [&](const FetchRequest& request) {
        both_begun.arrive_and_wait();
        static_cast<void>(through.get(request.key == "left" ? "right" : "left"));
    };

    auto left = std::async(std::launch::async, [&] { return through.get("left"); });
    CHECK_ERROR(would_deadlock, through.get("right"));
    CHECK_ERROR(would_deadlock, left.get());
}

TEST_CASE_METHOD(EchoStation, "while the source is offline, reads do not ask it") {
    ReadThrough through{*cache, source, {.reconnect_delay = never}};
    source->is_away = true;
    for (const std::string& key : numbered_keys(20)) {
        CHECK(through.get(key).offline);
    }
    CHECK(source->fetches == 1);
    CHECK_FALSE(through.wait_until_online(1ms));
}

TEST_CASE_METHOD(EchoStation, "an offline source is tried again in the background, at doubling intervals") {
    ReadThrough through{*cache, source, {.reconnect_delay = 4ms}};
    source->is_away = true;
    const auto start = std::chrono::steady_clock::now();
    CHECK(through.get("key").offline);

    REQUIRE(eventually([&] { return source->fetches > 5; }));
    CHECK(std::chrono::steady_clock::now() - start >= 4ms + 8ms + 16ms + 32ms + 64ms);
    source->is_away = false;
    CHECK(through.wait_until_online(never));
    CHECK(cache->groups().empty());
    CHECK(body_of(through.get("key")) == "key");
}

TEST_CASE_METHOD(EchoStation, "a query asks the source, and falls back on the cache") {
    ReadThrough through{*cache, source};
    through.prefetch({"a1", "a2", "b1"}).wait();

    const QueryResult online = through.query("a");
    CHECK((online.keys == Lines{"a-from-source"} && !online.from_cache));
    source->is_away = true;
    const QueryResult offline = through.query("a");
    CHECK((offline.keys == Lines{"a1", "a2"} && offline.from_cache));
}

TEST_CASE_METHOD(EchoStation, "prefetch runs a bounded number at once, and a read overtakes it") {
    Gate gate;
    source->before_fetch = [&](const FetchRequest& request) {
        if (request.key != "19") {
            gate.pass();
        }
    };
    ReadThrough through{*cache, source, {.concurrency = 3}};

    RemotePrefetch prefetch = through.prefetch(numbered_keys(20));
    REQUIRE(eventually([&] { return source->fetches == 3; }));
    CHECK(body_of(through.get("19")) == "19");
    CHECK((source->fetches == 4 && !prefetch.done()));

    gate.open();
    const PrefetchResult result = prefetch.wait();
    CHECK((result.read == 19 && result.resident == 1));
    CHECK(source->fetches == 20);
}

TEST_CASE_METHOD(EchoStation, "a cancelled or closed prefetch ends for its waiters") {
    source->before_fetch = [](const FetchRequest& request) {
        if (eventually([&] { return request.stop.stop_requested(); })) {
            throw Error{ErrorCode::closed, "stopped"};
        }
    };
    RemotePrefetch closed;
    {
        ReadThrough through{*cache, source};
        closed = through.prefetch(numbered_keys(1000));
        RemotePrefetch cancelled = through.prefetch({"x", "y"});
        cancelled.cancel();
        CHECK(cancelled.wait().skipped == 2);
        CHECK(through.prefetch({}).done());
    }
    CHECK(closed.wait().skipped == 1000);
}

TEST_CASE("a prefetch's failures are counted, and on_error hears of them") {
    std::atomic<int> heard{0};
    const auto source = std::make_shared<EchoSource>();
    source->before_fetch = [](const FetchRequest&) { throw std::runtime_error{"broken"}; };
    const auto listen = [&heard](const Error& error) { heard += has(error.what(), "broken") ? 1 : 0; };
    ReadThrough through{{.memory_limit = 1 << 20, .on_error = listen}, source};

    CHECK(through.prefetch(numbered_keys(5)).wait().failed == 5);
    CHECK(heard == 5);
}

TEST_CASE_METHOD(EchoStation, "closing leaves a borrowed cache open, and closes its own") {
    ReadThrough borrowing{*cache, source};
    CHECK(borrowing.get("key"));
    borrowing.close();
    CHECK_ERROR(closed, borrowing.get("key"));
    CHECK_ERROR(closed, borrowing.put("key", {}));
    CHECK_ERROR(closed, borrowing.prefetch({"key"}));
    CHECK(cache->contains(borrowing.id_of("key")));

    cache.reset();
    ReadThrough owning{options, source};
    CHECK_FALSE(owning.get("key").downloaded);
    owning.close();
    CHECK_ERROR(closed, owning.cache().groups());
}

TEST_CASE_METHOD(EchoStation, "a key that looks like a version does not pass for it") {
    const std::string checksum(40, 'a');
    ReadThrough through{*cache, source};
    CHECK(through.get("key#" + checksum));
    CHECK_ERROR(damaged, through.get("key", {.checksum = checksum}));
}

TEST_CASE_METHOD(EchoStation, "bad options and unsupported calls are refused") {
    CHECK_ERROR(invalid_argument, ReadThrough(*cache, nullptr));
    CHECK_ERROR(invalid_argument, ReadThrough(*cache, source, {.concurrency = 0}));
    CHECK_ERROR(invalid_argument, ReadThrough(*cache, source, {.expiry = -1s}));
    CHECK_ERROR(unsupported, ReadThrough(*cache, source).remove("key"));
}

TEST_CASE("a record keeps any text, and has a fixed format") {
    const remote::Record record{.description = {.content_type = "text/plain; charset=\"%\xE9\"",
                                                .etag = " read-through/1=etag:x;",
                                                .modified = Clock::WallTime{-5ms},
                                                .max_age = 0ms,
                                                .metadata = std::string{"own \0 read-through/1=", 21}},
                                .validated = Clock::WallTime{7ms}};
    CHECK(remote::decode_record(remote::encode_record(record))->description == record.description);
    CHECK(remote::encode_record(
              {.description = {.etag = "\"a b\"", .metadata = "own"}, .validated = record.validated}) ==
          "own read-through/1=validated:7;accessed:0;etag:\"a%20b\";");
    CHECK_FALSE(remote::decode_record("someone else's"));

    const std::string longest(512, 'x');
    const Description full{longest, longest, Clock::WallTime::min(), never,
                           false,   longest, std::string(2048, 'x')};
    CHECK(remote::encode_record({full, std::string(64, 'a')}).size() <= max_metadata_bytes);
    CHECK(remote::decode_record(remote::encode_record({{.etag = longest + "x"}}))->description.etag.empty());
}

}  // namespace
}  // namespace datacache::testing
