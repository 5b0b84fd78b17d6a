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

}  // namespace
}  // namespace datacache::testing
