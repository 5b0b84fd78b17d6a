// play and keep, with a real Orthanc behind a real nginx.

#include "tests/remote/read_through/servers/gateway.hpp"
#include "tests/remote/read_through/servers/orthanc.hpp"
#include "tests/support/catch.hpp"
#include "tests/tools/command/command.hpp"

namespace datacache::testing {
namespace {

struct Ward : Command {
    [[nodiscard]] Run with_cache(std::vector<std::string> arguments) const {
        arguments.insert(arguments.end(), {"--cache", cache, "--timeout", "never", "--json"});
        return run(arguments);
    }

    Orthanc orthanc;
    const std::string study = orthanc.store_study(1, 2, 2);
    Gateway gateway{orthanc.url()};
};

TEST_CASE_METHOD(Ward, "play opens a cached study whatever the server does") {
    const Run first = with_cache({"play", gateway.url(study), "--verify", "--server-name", "pacs"});
    REQUIRE((first.status == 0 && first.errors.empty() && first.number("/decoded") == 4));

    using Fault = Gateway::Fault;
    for (const Fault fault : {Fault::refused, Fault::late, Fault::silent, Fault::dropped, Fault::locked}) {
        CAPTURE(fault);
        gateway.mend();
        gateway.fail(fault);
        const Run cached = with_cache({"play", gateway.url(study), "--verify", "--server-name", "pacs"});
        CHECK((cached.status == 0 && cached.complained("this is what the cache has")));
        CHECK(cached.json("/crc_sum") == first.json("/crc_sum"));
    }
    CHECK(with_cache({"play", gateway.url(study)}).complained("401"));
    CHECK(with_cache({"play", orthanc.url(study), "--server-name", "pacs"}).number("/decoded") == 0);
}

TEST_CASE_METHOD(Ward, "keep loads a study that then outlasts a sweep and its server") {
    const std::string url = gateway.url(study);
    const std::string other = gateway.url(orthanc.store_study(2, 1, 2, 1024));
    const Run too_large = with_cache({"keep", other, "--quota", "1M"});
    CHECK((too_large.status == 1 && too_large.complained("does not fit")));
    CHECK(with_cache({"keep", url, "--check"}).status == 3);

    gateway.fail(Gateway::Fault::locked, study + "/series/1.2.1.1/instances/1.2.1.1.1/frames/1");
    const Run most = with_cache({"keep", url});
    CHECK((most.status == 1 && most.complained("401") && most.number("/cached_frames") == 3));
    gateway.mend();
    const Run kept = with_cache({"keep", url, "--for", "1h"});
    CHECK((kept.status == 0 && kept.json("/complete") == "true"));
    CHECK((kept.number("/kept_for_seconds") > 0 && kept.number("/kept_for_seconds") <= 3600));

    REQUIRE(with_cache({"play", other}).status == 0);
    CHECK(run({"sweep", cache, "--quota", "1M", "--json"}).number("/swept") > 0);
    orthanc.stop();
    CHECK(run({"keep", url, "--check", "--cache", cache})
              .printed("4 of 4 frames cached (16 B of 16 B), kept for"));
    CHECK(with_cache({"play", url}).number("/frames") == 4);

    const Run released = with_cache({"keep", url, "--for", "0"});
    CHECK((released.status == 0 && released.json("/kept_for_seconds") == "null"));
    CHECK(with_cache({"keep", url, "--check", "--for", "1h"}).status == 2);
}

}  // namespace
}  // namespace datacache::testing
