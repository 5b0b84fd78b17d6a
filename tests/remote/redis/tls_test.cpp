#include <csignal>
#include <numeric>

#include "tests/remote/read_through/servers/identity.hpp"
#include "tests/remote/redis/workstation.hpp"

namespace datacache::testing {
namespace {

/// Its plain port stays open, for the test's own commands.
struct TlsRedis {
    explicit TlsRedis(const Identity& identity, const Words& more = {})
        : trusted{identity.certificate()}, server{configuration(identity, more)} {}

    [[nodiscard]] Words configuration(const Identity& identity, const Words& more) const {
        Words lines{"tls-port " + port.text(), "tls-cert-file " + trusted, "tls-ca-cert-file " + trusted,
                    "tls-key-file " + identity.key().string(), "tls-auth-clients no"};
        lines.insert(lines.end(), more.begin(), more.end());
        return lines;
    }

    [[nodiscard]] std::string url(std::string_view path = {}, std::string_view scheme = "rediss") const {
        return port.url(path, scheme) + "?ca_file=" + trusted;
    }

    ReservedPort port;
    std::string trusted;
    RedisServer server;
};

void check_refused(const std::string& url, ErrorCode code, std::string_view words) {
    const std::optional<Error> error = error_of([&] { return Workstation{url}.get(slice); });
    CAPTURE(url);
    REQUIRE(error);
    CAPTURE(error->what());
    CHECK(error->code() == code);
    CHECK(mentions(error->what(), words));
    CHECK_FALSE(mentions(error->what(), "s3cret"));
}

TEST_CASE("values and events travel over TLS, and a lost connection is made again") {
    const Identity identity;
    const TlsRedis redis{identity, {GENERATE("tls-protocols TLSv1.2", "tls-protocols TLSv1.3")}};
    Workstation writer{redis.url()};
    Workstation reader{redis.url() + "&update=push"};
    CHECK(reader.shared.url() == redis.port.url("", "rediss"));

    Owned<std::uint32_t[]> ramp = writer.cache.alloc<std::uint32_t[]>(1'000'003);
    std::iota(ramp.begin(), ramp.end(), 0U);
    writer.shared.put({"study", "volume"}, std::move(ramp));
    const Ref<std::uint32_t[]> copy = reader.shared.get<std::uint32_t[]>({"study", "volume"});
    REQUIRE((copy && copy.size() == 1'000'003));
    std::vector<std::uint32_t> expected(copy.size());
    std::iota(expected.begin(), expected.end(), 0U);
    CHECK(std::ranges::equal(copy.span(), expected));

    // Each sync sends on the connection that another thread is receiving events from.
    writer.put(slice, 1);
    for (int value = 2; value < 30; ++value) {
        writer.put(slice, value);
        reader.shared.sync();
        CHECK(reader.get(slice) == value);
    }

    REQUIRE(std::signal(SIGPIPE, SIG_DFL) != SIG_ERR);
    REQUIRE(redis.server.kill_connections("datacache-data") > 0);
    writer.put(slice, 30);
    CHECK(reader.comes_to_hold(slice, 30));
}

TEST_CASE("the server's certificate must be trusted, and must name it") {
    const Identity identity;
    const Identity stranger;
    const TlsRedis redis{identity};
    const std::string bare = redis.port.url("", "rediss");
    check_refused(bare, ErrorCode::remote_error, "is not trusted");
    check_refused(bare + "?ca_file=" + stranger.certificate().string(), ErrorCode::remote_error,
                  "is not trusted");
    check_refused(redis.url() + "&server_name=127.0.0.2", ErrorCode::remote_error, "mismatch");
    check_refused(redis.url() + "&server_name=other.invalid", ErrorCode::remote_error, "mismatch");
    check_refused(bare + "?ca_file=/absent.pem", ErrorCode::invalid_argument, "/absent.pem: No such file");

    const std::string by_name = "rediss://localhost:" + redis.port.text() + "?ca_file=" + redis.trusted;
    check_refused(by_name, ErrorCode::remote_error, "mismatch");
    CHECK(Workstation{by_name + "&server_name=127.0.0.1"}.shared.is_online());

    ::setenv("SSL_CERT_FILE", redis.trusted.c_str(), 1);
    CHECK(Workstation{bare}.shared.is_online());
    ::unsetenv("SSL_CERT_FILE");
}

TEST_CASE("a client certificate is presented, and a demand for one is named") {
    const Identity identity;
    const Identity client;
    const TlsRedis redis{identity,
                         {"tls-auth-clients yes", "tls-ca-cert-file " + client.certificate().string(),
                          GENERATE("tls-protocols TLSv1.2", "tls-protocols TLSv1.3")}};
    const auto presenting = [&](const Identity& own, const std::filesystem::path& key) {
        return redis.url() + "&cert_file=" + own.certificate().string() + "&key_file=" + key.string();
    };

    check_refused(redis.url(), ErrorCode::permission_denied, "demands a client certificate");
    check_refused(presenting(identity, identity.key()), ErrorCode::permission_denied, "refused the client");
    check_refused(presenting(client, identity.key()), ErrorCode::invalid_argument, "key_file");

    const std::string encrypted = presenting(client, client.encrypted_key());
    check_refused(encrypted, ErrorCode::invalid_argument, "key_file");
    check_refused(encrypted + "&key_password=s3cret", ErrorCode::invalid_argument, "key_file");
    Workstation{encrypted + "&key_password=" + Identity::password}.put(slice, 1);
    CHECK(Workstation{presenting(client, client.key())}.get(slice) == 1);
}

TEST_CASE("a URL with the wrong scheme for its port says so") {
    const Identity identity;
    const TlsRedis redis{identity};
    CHECK(mentions(Workstation{redis.port.url("", "redis")}.shared.stats().offline_reason, "rediss://"));

    // Redis waits for the rest of what it takes for a command, or objects to it.
    std::string reason;
    const std::optional<Error> error = error_of([&] {
        return reason = Workstation{"rediss://" + redis.server.address() +
                                    "?timeout=500ms&ca_file=" + redis.trusted}
                            .shared.stats()
                            .offline_reason;
    });
    CHECK(mentions(error ? error->what() : reason, "TLS handshake"));
}

TEST_CASE("a sentinel and a cluster are reached over TLS") {
    const Identity identity;
    const TlsRedis master{identity};
    const TlsRedis sentinel{
        identity, {"tls-replication yes", "sentinel monitor pacs 127.0.0.1 " + master.port.text() + " 1"}};
    Workstation{sentinel.url("/pacs", "rediss+sentinel")}.put(slice, 1);
    CHECK(Workstation{master.url()}.get(slice) == 1);

    const ReservedPort bus;
    const TlsRedis node{identity, {"tls-cluster yes", "cluster-enabled yes", "cluster-port " + bus.text()}};
    node.server.call({"CLUSTER", "ADDSLOTSRANGE", "0", "16383"});
    REQUIRE(eventually([&] { return mentions(node.server.call({"CLUSTER", "INFO"}), "cluster_state:ok"); }));
    Workstation{node.url("", "rediss+cluster")}.put(slice, 2);
    CHECK(Workstation{node.url()}.get(slice) == 2);
}

}  // namespace
}  // namespace datacache::testing
