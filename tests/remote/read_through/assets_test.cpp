#include <datacache/assets.hpp>

#include "tests/remote/read_through/support.hpp"

namespace datacache::testing {
namespace {

constexpr const char* sha1_of_one = "fe05bcdcdc4928012781a5f1a2a77cbb5398e106";
constexpr const char* sha256_of_two = "3fc4ccfe745870e2c0d99f71f30ff0656c8dedd41cc1d7d3d376b0dbe685e2f3";

/// The module "maps" has two repositories, and the second server also has the system's.
struct AssetStation : Station {
    AssetStation() { reopen(); }

    void reopen() {
        assets.reset();
        restart();
        const Repositories repositories{.modules = {{"maps", {first.url("/maps"), second.url("/mirror/")}}},
                                        .system = second.url("/system")};
        assets.emplace(*cache, asset_source(repositories), asset_options());
    }

    Nginx first{"location /maps/private { return 403; }"};
    Nginx second;
    std::optional<ReadThrough> assets;
};

TEST_CASE_METHOD(AssetStation, "an asset comes from its module's first repository that has it") {
    first.publish("/maps/both", "first");
    second.publish("/mirror/both", "second");
    second.publish("/mirror/deep/only second", "second");

    CHECK(body_of(assets->get("wlm://maps/both")) == "first");
    CHECK(second.take_requests().empty());
    const Fetched mirrored = assets->get("wlm://maps/deep/only%20second");
    CHECK(body_of(mirrored) == "second");
    CHECK(mirrored.description.origin == second.url("/mirror/deep/only%20second"));
    CHECK_FALSE(assets->get("wlm://maps/deep/only second", {.refresh = true}).downloaded);
    CHECK_FALSE(assets->get("wlm://maps/nowhere"));
    CHECK_ERROR(permission_denied, assets->get("wlm://maps/private"));
}

TEST_CASE_METHOD(AssetStation, "an asset may be an absolute URL, or a path in the system repository") {
    first.publish("/anywhere", "absolute");
    second.publish("/system/icons/a.png", "relative");
    CHECK(body_of(assets->get(first.url("/anywhere"))) == "absolute");
    CHECK(body_of(assets->get("icons/a.png")) == "relative");

    for (const char* const uri :
         {"wlm://unknown/a", "wlm://maps", "wlm:///a", "wlm://maps/../system/a", "../a", "ftp://a/b"}) {
        CAPTURE(uri);
        CHECK_ERROR(invalid_argument, assets->get(uri));
    }
    CHECK_ERROR(invalid_argument, ReadThrough(*cache, asset_source()).get("icons/b.png"));
    CHECK_ERROR(unsupported, assets->remove("wlm://maps/a"));
}

TEST_CASE_METHOD(AssetStation, "versions live side by side, and a match is never fetched again") {
    first.publish("/maps/a", "one");
    CHECK(body_of(assets->get("wlm://maps/a", {.checksum = sha1_of_one})) == "one");
    first.publish("/maps/a", "two");
    CHECK(body_of(assets->get("wlm://maps/a", {.checksum = sha256_of_two})) == "two");
    CHECK(first.take_requests().size() == 2);

    clock->advance(std::chrono::years{1});
    reopen();
    std::string shouted = std::string{"sha1:"} + sha1_of_one;
    std::ranges::transform(shouted, shouted.begin(),
                           [](unsigned char letter) { return std::toupper(letter); });
    CHECK(body_of(assets->get("wlm://maps/a", {.expiry = 0s, .refresh = true, .checksum = shouted})) ==
          "one");
    CHECK(body_of(assets->get("wlm://maps/a", {.checksum = sha256_of_two})) == "two");
    CHECK(first.take_requests().empty());
}

TEST_CASE_METHOD(AssetStation, "a copy that was fetched with no checksum serves a checksum that it matches") {
    first.publish("/maps/a", "one");
    CHECK(assets->get("wlm://maps/a"));
    first.stop();
    second.stop();
    CHECK(body_of(assets->get("wlm://maps/a", {.checksum = sha1_of_one})) == "one");
    CHECK_FALSE(assets->get("wlm://maps/a", {.checksum = sha256_of_two}));
}

TEST_CASE_METHOD(AssetStation, "a wrong checksum stores nothing, and the next repository is tried") {
    first.publish("/maps/a", noise(2 << 20));
    const std::string message =
        message_of([&] { return assets->get("wlm://maps/a", {.checksum = sha256_of_two}); });
    CHECK((has(message, "wlm://maps/a: wrong checksum") && has(message, sha256_of_two)));
    CHECK(list_assets(*cache).empty());

    second.publish("/mirror/a", "two");
    CHECK(body_of(assets->get("wlm://maps/a", {.checksum = sha256_of_two})) == "two");
    for (const std::string& bad :
         {std::string(32, 'a'), std::string(40, 'g'), "sha256:" + std::string(40, 'a')}) {
        CHECK_ERROR(invalid_argument, assets->get("wlm://maps/a", {.checksum = bad}));
    }
}

TEST_CASE_METHOD(AssetStation, "a repository that is offline is passed over, and its assets are kept") {
    first.publish("/maps/a", "first");
    second.publish("/mirror/b", "second");
    CHECK(assets->get("wlm://maps/a"));
    first.stop();
    clock->advance(1h);

    const Fetched kept = assets->get("wlm://maps/a");
    CHECK((body_of(kept) == "first" && kept.stale));
    CHECK(assets->is_online());
    CHECK(body_of(assets->get("wlm://maps/b")) == "second");

    second.stop();
    CHECK(assets->get("wlm://maps/c").offline);
    CHECK_FALSE(assets->is_online());

    first.publish("/maps/a", "back");
    first.start();
    REQUIRE(assets->wait_until_online(never));
    CHECK(body_of(assets->get("wlm://maps/a")) == "back");
}

TEST_CASE_METHOD(AssetStation, "the listing gives URI, checksum, origin, type, size and last access") {
    second.publish("/system/a.txt", "one");
    first.publish("/maps/b.png", "image");
    const Clock::WallTime fetched = clock->wall();
    CHECK(assets->get("a.txt", {.checksum = sha1_of_one}));
    CHECK(assets->get("wlm://maps/b.png"));
    cache->add_persistent({"wlm://maps", "not an asset"}, cache->alloc<std::byte[]>(0));

    reopen();
    clock->advance(5min);
    CHECK(copy_of(*assets, "a.txt", {.checksum = sha1_of_one}) == "one");
    reopen();

    const std::vector<CachedItem> listed = list_assets(*cache);
    REQUIRE(listed.size() == 2);
    CHECK((listed[0].key == "a.txt" && listed[0].checksum == sha1_of_one && listed[0].size_bytes == 3));
    CHECK(listed[0].description.origin == second.url("/system/a.txt"));
    CHECK(listed[0].description.content_type == "text/plain");
    CHECK((listed[0].validated == fetched && listed[0].accessed == fetched + 5min));
    CHECK(
        (listed[1].key == "wlm://maps/b.png" && listed[1].checksum.empty() && listed[1].accessed == fetched));
}

}  // namespace
}  // namespace datacache::testing
