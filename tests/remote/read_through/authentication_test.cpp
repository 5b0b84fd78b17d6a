// Getting in: tokens that expire, client certificates, proxies and login pages.

#include <atomic>
#include <future>

#include "remote/src/read_through/http/client.hpp"
#include "tests/remote/read_through/servers/identity.hpp"
#include "tests/remote/read_through/servers/tinyproxy.hpp"
#include "tests/remote/read_through/support.hpp"

namespace datacache::testing {
namespace {

/// Checks for Error (permission_denied) with these words, and that the server does not count as offline.
void check_denied(HttpStation& station, std::string_view words) {
    const std::optional<Error> error = error_of([&] { return station->get("a", {.refresh = true}); });
    REQUIRE(error);
    CAPTURE(error->what(), words);
    CHECK(error->code() == ErrorCode::permission_denied);
    CHECK(has(error->what(), words));
    CHECK_FALSE(has(error->what(), "secret"));
    CHECK(station->is_online());
}

/// nginx takes a token for as long as there is a file of that name.
struct TokenServer : Nginx {
    TokenServer() : Nginx{"if (!-f \"$document_root/$http_authorization\") { return 401; }"} {
        publish("/a", "one");
    }

    void admit(const std::string& token) { publish("/Bearer " + token, ""); }
    void expire(const std::string& token) { std::filesystem::remove(file("/Bearer " + token)); }
};

TEST_CASE("a token is asked for at first, and again after a 401") {
    TokenServer server;
    server.admit("secret1");
    server.admit("secret2");
    int asked = 0;
    const auto next_token = [&asked] { return "secret" + std::to_string(++asked) + "\n"; };
    HttpStation station{server.url(), {.credentials = {{.get_token = next_token}}}, {.expiry = 0s}};
    CHECK(asked == 0);
    CHECK((station->get("a") && station->get("a")));
    CHECK(asked == 1);

    server.expire("secret1");
    station->put("b", bytes_of("two"));
    CHECK(read_whole_file(server.file("/b")) == "two");
    CHECK(server.take_requests() == Lines{"GET /a 200", "GET /a 304", "PUT /b 401", "PUT /b 201"});

    server.expire("secret2");
    check_denied(station, "401");
    CHECK(asked == 3);
    CHECK_FALSE(has(station.all_on_disk(), "secret"));
}

TEST_CASE("threads whose token has expired share one new one") {
    constexpr std::size_t threads = 8;
    std::atomic<std::size_t> refused{0};
    ScriptedServer server{[&](const ScriptedRequest& request) {
        if (request.header("authorization") == "Bearer new") {
            return http_reply(200, request.target);
        }
        ++refused;
        static_cast<void>(eventually([&] { return refused >= threads; }));
        return http_reply(401);
    }};
    std::atomic<int> asked{0};
    const auto get_token = [&asked] {
        ++asked;
        return std::string{"new"};
    };
    HttpStation station{
        server.url(), {.credentials = {{.token = "old", .get_token = get_token}}}, {.concurrency = threads}};
    Lines keys(40);
    std::ranges::generate(keys, [next = 0]() mutable { return std::to_string(next++); });

    CHECK(station->prefetch(keys).wait().read == 40);
    CHECK(asked == 1);
    CHECK(server.requests().size() == 40 + threads);
}

TEST_CASE("a refused token is not sent twice, and another server's 401 asks for none") {
    ScriptedServer other{replying(http_reply(401))};
    ScriptedServer server{replying(http_reply(401))};
    int asked = 0;
    const auto get_token = [&asked] {
        ++asked;
        return std::string{"secret"};
    };
    HttpStation station{server.url(), {.credentials = {{.token = "secret", .get_token = get_token}}}};
    check_denied(station, "401");
    CHECK((asked == 1 && server.requests().size() == 1));

    server.always(http_reply(302, "", "Location: " + other.url("/b") + "\r\n"));
    check_denied(station, "401");
    CHECK(asked == 1);
    CHECK(other.requests().at(0).header("authorization").empty());
}

TEST_CASE("a token's callback that fails, or gives what no header can hold, fails only that request") {
    TokenServer server;
    server.admit("good");
    std::function<std::string()> give;
    HttpStation station{server.url(), {.credentials = {{.get_token = [&give] { return give(); }}}}};

    give = []() -> std::string { throw std::runtime_error{"the user cancelled"}; };
    CHECK_THROWS_AS(station->get("a"), std::runtime_error);
    give = [] { return "a\r\nX: b"; };
    CHECK_ERROR(invalid_argument, station->get("a"));
    give = [&station] { return body_of(station->get("token")); };
    CHECK_ERROR(would_deadlock, station->get("a"));
    CHECK(server.take_requests().empty());

    give = [] { return "good"; };
    CHECK(body_of(station->get("a")) == "one");

    server.expire("good");
    give = []() -> std::string { throw Error{ErrorCode::offline, "the identity provider is away"}; };
    const Fetched cached = station->get("a", {.expiry = 0s});
    CHECK((body_of(cached) == "one" && cached.stale));
}

TEST_CASE("a request that waits for another thread's token can be stopped") {
    TokenServer server;
    server.admit("good");
    Gate gate;
    const auto get_token = [&gate] {
        gate.pass();
        return std::string{"good"};
    };
    HttpStation station{server.url(), {.credentials = {{.get_token = get_token}}}};
    auto first = std::async(std::launch::async, [&] { return body_of(station->get("a")); });
    REQUIRE(first.valid());
    gate.await_arrival();

    std::stop_source stop;
    auto second = std::async(std::launch::async, [&] {
        return error_code_of([&] { return station->get("b", {.stop = stop.get_token()}); });
    });
    stop.request_stop();
    CHECK(second.get() == ErrorCode::closed);
    gate.open();
    CHECK(first.get() == "one");
}

HttpOptions presenting(const std::filesystem::path& trusted, Credentials credentials = {}) {
    return {.credentials = {std::move(credentials)}, .connect_timeout = never, .ca_file = trusted};
}

Nginx demanding(const Identity& client) {
    return Nginx{"ssl_verify_client on; ssl_client_certificate " + client.certificate().string() + ";",
                 Nginx::Scheme::https};
}

TEST_CASE("a client certificate is read from one file or two, with a password or none") {
    const Identity client;
    Nginx server = demanding(client);
    server.publish("/a", "one");
    const TempDirectory folder;
    const std::filesystem::path both = folder.path() / "both";
    write_whole_file(both, read_whole_file(client.certificate()) + read_whole_file(client.key()));

    for (const Credentials& credentials : std::vector<Credentials>{
             {.certificate_file = client.certificate(), .key_file = client.key()},
             {.certificate_file = both},
             {.certificate_file = client.certificate(),
              .key_file = client.encrypted_key(),
              .key_password = Identity::password},
             {.certificate_file = client.pkcs12(), .key_password = Identity::password}}) {
        CAPTURE(credentials.certificate_file, credentials.key_file);
        HttpStation station{server.url(), presenting(server.certificate(), credentials)};
        CHECK(body_of(station->get("a")) == "one");
    }

    for (const Credentials& credentials : std::vector<Credentials>{
             {.certificate_file = folder.path() / "absent"},
             {.certificate_file = client.certificate()},
             {.certificate_file = client.certificate(), .key_file = client.encrypted_key()},
             {.certificate_file = client.pkcs12(), .key_password = "secret"}}) {
        HttpStation station{server.url(), presenting(server.certificate(), credentials)};
        const std::string message = message_of([&] { return station->get("a"); });
        CAPTURE(message);
        CHECK(has(message, "cannot use the client certificate " + credentials.certificate_file.string()));
        CHECK_FALSE(has(message, "secret"));
    }
    CHECK_ERROR(invalid_argument, http_source(server.url(), {.credentials = {{.key_file = client.key()}}}));
}

TEST_CASE("nginx's demand for a client certificate is named, and one goes only to its own server") {
    const Identity client;
    const Identity stranger;
    const Nginx server = demanding(client);

    HttpStation elsewhere{server.url(),
                          presenting(server.certificate(), {.server = "https://127.0.0.1:1",
                                                            .certificate_file = client.certificate(),
                                                            .key_file = client.key()})};
    check_denied(elsewhere, "demands a client certificate");
    HttpStation unknown{server.url(),
                        presenting(server.certificate(),
                                   {.certificate_file = stranger.certificate(), .key_file = stranger.key()})};
    check_denied(unknown, "refused the client certificate");
}

TEST_CASE("a demand for a client certificate in the handshake is named, and is no outage") {
    const std::string version = GENERATE("-tls1_2", "-tls1_3");
    CAPTURE(version);
    const Identity own;
    const Identity client;
    const TempDirectory folder;
    const ReservedPort port;
    write_whole_file(folder.path() / "a", "one");
    Program server{folder.path(),
                   {"openssl", "s_server", "-accept", "127.0.0.1:" + port.text(), version, "-WWW", "-cert",
                    own.certificate(), "-key", own.key(), "-Verify", "1", "-verify_return_error", "-CAfile",
                    client.certificate()}};
    server.await_listening(port);
    const std::string url = port.url("", "https");

    HttpStation without{url, presenting(own.certificate())};
    check_denied(without, "demands a client certificate");
    HttpStation unknown{
        url, presenting(own.certificate(), {.certificate_file = own.certificate(), .key_file = own.key()})};
    check_denied(unknown, "refused the client certificate");
    HttpStation known{url, presenting(own.certificate(),
                                      {.certificate_file = client.certificate(), .key_file = client.key()})};
    CHECK(body_of(known->get("a")) == "one");
}

TEST_CASE("a server that only invites a certificate, and hangs up, is offline") {
    const Nginx server{"ssl_verify_client optional_no_ca; location / { return 444; }", Nginx::Scheme::https};
    HttpStation station{server.url(), presenting(server.certificate())};
    CHECK(station->get("a").offline);
}

TEST_CASE("a proxy is given its password, and its refusal is named") {
    Nginx server{"if ($http_proxy_authorization) { return 500; }",
                 GENERATE(Nginx::Scheme::http, Nginx::Scheme::https)};
    CAPTURE(server.url());
    server.publish("/a", "one");
    const Tinyproxy proxy{"BasicAuth me secret"};
    HttpOptions http{.connect_timeout = never, .ca_file = server.certificate(), .proxy = proxy.url()};

    HttpStation anonymous{server.url(), http};
    check_denied(anonymous, "the proxy answered HTTP 407");

    http.proxy_user = "me";
    http.proxy_password = "wrong secret";
    HttpStation wrong{server.url(), http};
    check_denied(wrong, "proxy answered HTTP 40");

    http.proxy_password = "secret";
    HttpStation right{server.url(), http};
    CHECK(body_of(right->get("a")) == "one");
    right->put("b", bytes_of("two"));
    CHECK(read_whole_file(server.file("/b")) == "two");
}

TEST_CASE("a proxy that asks for Digest is not sent the password itself") {
    ScriptedServer proxy{[](const ScriptedRequest& request) {
        return request.header("proxy-authorization").starts_with("Digest username=\"me\"")
                   ? http_reply(200, "one")
                   : http_reply(407, "who?",
                                "Proxy-Authenticate: Digest realm=\"r\", nonce=\"n\"\r\nETag: x\r\n");
    }};
    const ReservedPort server;
    HttpStation station{server.url(), {.proxy = proxy.url(), .proxy_user = "me", .proxy_password = "secret"}};

    const Fetched fetched = station->get("a");
    CHECK((body_of(fetched) == "one" && fetched.description.etag.empty()));
    CHECK(proxy.requests().at(0).header("proxy-authorization").empty());
}

TEST_CASE("a proxy that forbids a server is named, and one that cannot reach it is an outage") {
    const ReservedPort server;
    const Tinyproxy strict{"ConnectPort 1"};
    HttpStation forbidden{server.url("", "https"), {.proxy = strict.url()}};
    check_denied(forbidden, "the proxy answered HTTP 403");

    const Tinyproxy open;
    HttpStation unreachable{server.url("", "https"), {.proxy = open.url()}};
    CHECK(unreachable->get("a").offline);
}

TEST_CASE("a redirect to a login page never replaces an item, and is never fresh") {
    Nginx server{
        "location = /a { if (-f $document_root/logged-out) { return 302 /login?secret; } }"
        "location = /login { default_type 'text/html; charset=utf-8'; return 200 '<form>'; }"};
    server.publish("/a", "one");
    server.publish("/logged-out", "");
    HttpStation station{server.url()};
    CHECK(body_of(station->get("a")) == "<form>");

    std::filesystem::remove(server.file("/logged-out"));
    CHECK(body_of(station->get("a")) == "one");

    server.publish("/logged-out", "");
    check_denied(station, "login page");
    station.restart();
    CHECK(body_of(station->get("a")) == "one");

    remote::HttpClient client{{}, std::nullopt};
    CHECK_ERROR(permission_denied, client.send({.url = remote::Url::parse(server.url("/a")),
                                                .headers = {{"Accept", "application/dicom+json"}}},
                                               {.write = [](std::span<const std::byte>) {}}));
}

}  // namespace
}  // namespace datacache::testing
