// --key-file, rekey and forget.

#include "tests/dicom/files.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/directory_contents.hpp"
#include "tests/tools/command/command.hpp"

namespace datacache::testing {
namespace {

struct Keyed : Command {
    /// Fills the cache with a small study, and returns its UID.
    [[nodiscard]] std::string play_with(const std::vector<std::string>& key) const {
        const auto with_key = [&](std::vector<std::string> arguments) {
            arguments.insert(arguments.end(), key.begin(), key.end());
            return run(arguments);
        };
        REQUIRE(run({"phantom", "scans", "--slices", "2", "--size", "16"}).status == 0);
        REQUIRE(with_key({"play", "scans", "--cache", "cache"}).status == 0);
        std::string uid = with_key({"ls", "cache", "--json"}).json("/items/0/group");
        std::erase(uid, '"');
        REQUIRE(uid.starts_with("2.25."));
        return uid;
    }

    const std::string digits = "4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4a4A4A4A4A4A4A4A4A4A4A4A4A4A4A4A4A";
    const std::string raw = save(home / "raw.key", std::string(32, 'J')).string();
    const std::string other = save(home / "other.key", std::string(32, '\n')).string();
};

TEST_CASE_METHOD(Keyed, "a key file is raw or hexadecimal, and is needed by whatever opens the directory") {
    const std::string uid = play_with({"--key-file", raw});
    CHECK(where_is(read_directory(cache), uid).empty());

    std::string wide = "\xff\xfe";
    for (const char digit : digits) {
        wide += {digit, '\0'};
    }
    for (const std::string& text : {digits, digits + "\r\n", "\xef\xbb\xbf" + digits + '\n', wide}) {
        CHECK(run({"ls", "cache", "--key-file", save(home / "hex.key", text).string()}).printed(uid));
    }
    CHECK(run_script("datacache ls cache --key-file <(cat raw.key)").printed(uid));

    for (const char* const subcommand : {"ls", "stats", "verify", "sweep"}) {
        CAPTURE(subcommand);
        CHECK(run({subcommand, "cache", "--key-file", raw}).status == 0);
        CHECK(run({subcommand, "cache", "--json"}).json("/code") == R"("wrong_key")");
        CHECK(run({subcommand, "cache", "--json", "--key-file", other}).json("/code") == R"("wrong_key")");
    }
    CHECK_FALSE(run({"config", "--key-file", raw}).printed("JJJJ"));
}

TEST_CASE_METHOD(Keyed, "a file that is not a key is refused, and not shown") {
    for (const std::string& text : {std::string{}, digits.substr(2), digits + "4a", digits.substr(1) + 'g'}) {
        const Run refused = run({"ls", "cache", "--key-file", save(home / "bad.key", text).string()});
        CHECK(refused.status == 2);
        CHECK(refused.complained("bad.key is not a key"));
        CHECK_FALSE(refused.complained("4a4a"));
    }
    CHECK(run({"ls", "cache", "--key-file", "absent"}).complained("cannot read absent"));
    CHECK(run({"ls", "cache", "--key-file", "."}).complained("cannot read ."));
}

TEST_CASE_METHOD(Keyed, "rekey swaps which key opens the directory") {
    const std::string uid = play_with({"--key-file", raw});
    CHECK(run({"rekey", "cache", "--key-file", raw}).status == 2);
    CHECK(run({"rekey", "cache", "--key-file", other, "--new-key-file", raw}).status == 1);
    CHECK(run({"rekey", "cache", "--key-file", raw, "--new-key-file", other}).status == 0);
    CHECK(run({"ls", "cache", "--key-file", raw}).status == 1);
    CHECK(run({"ls", "cache", "--key-file", other}).printed(uid));
}

TEST_CASE_METHOD(Keyed, "forget leaves nothing of a study") {
    const std::string uid = play_with({});
    REQUIRE_FALSE(where_is(read_directory(cache), uid).empty());
    CHECK(run({"forget", "cache", uid, "--json"}).number("/removed") >= 2);
    CHECK(where_is(read_directory(cache), uid).empty());
    CHECK(where_is(read_directory(cache), "scans").empty());
    CHECK(run({"forget", "cache", uid}).status == 3);
    CHECK(run({"forget", "cache"}).status == 2);
}

}  // namespace
}  // namespace datacache::testing
