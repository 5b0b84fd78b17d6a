// The options for tokens, client certificates and proxies.

#include "tests/remote/read_through/servers/identity.hpp"
#include "tests/remote/read_through/servers/nginx.hpp"
#include "tests/remote/read_through/servers/scripted_server.hpp"
#include "tests/remote/read_through/servers/tinyproxy.hpp"
#include "tests/support/catch.hpp"
#include "tests/tools/command/command.hpp"

namespace datacache::testing {
namespace {

TEST_CASE_METHOD(Command, "a token file is read again after a 401, unless it is a pipe") {
    write_whole_file(home / "token", "old\n");
    ScriptedServer server{[this](const ScriptedRequest& request) {
        write_whole_file(home / "token", "new\r\n");
        return request.header("authorization") == "Bearer new" ? http_reply(200, "one") : http_reply(401);
    }};
    CHECK(run({"fetch", server.url("/a"), "--cache", cache, "--token-file", "token"}).out == "one");
    CHECK(server.requests().size() == 2);

    const Run piped =
        run_script("datacache fetch " + server.url("/b") + " --cache cache --token-file <(echo old)");
    CHECK((piped.status == 1 && piped.complained("401")));

    server.set_script([this](const ScriptedRequest&) {
        std::filesystem::remove(home / "token");
        return http_reply(401);
    });
    const Run gone = run({"fetch", server.url("/b"), "--cache", cache, "--token-file", "token"});
    CHECK((gone.status == 1 && gone.complained("refused the token") && gone.complained("cannot read token")));
}

TEST_CASE_METHOD(Command, "fetch presents a client certificate through a proxy that has a password") {
    const Identity client;
    Nginx server{"ssl_verify_client on; ssl_client_certificate " + client.certificate().string() + ";",
                 Nginx::Scheme::https};
    server.publish("/a", "one");
    const Tinyproxy proxy{"BasicAuth me secret"};
    write_whole_file(home / "user", "me:secret\n");
    write_whole_file(home / "password", Identity::password);

    std::vector<std::string> words{
        "fetch",   server.url("/a"), "--cache",   cache, "--ca-file", server.certificate(),
        "--proxy", proxy.url(),      "--timeout", "10m"};
    const Run anonymous = run(words);
    CHECK((anonymous.status == 1 && anonymous.complained("the proxy answered HTTP 407")));

    words.insert(words.end(), {"--proxy-user-file", "user"});
    const Run unknown = run(words);
    CHECK((unknown.status == 1 && unknown.complained("demands a client certificate")));

    words.insert(words.end(), {"--cert-file", client.certificate(), "--cert-key-file", client.encrypted_key(),
                               "--cert-password-file", "password"});
    CHECK(run(words).out == "one");
}

}  // namespace
}  // namespace datacache::testing
