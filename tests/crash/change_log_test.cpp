// The crash tests are only as good as their model of a disk.

#include "tests/crash/change_log.hpp"

#include <set>

#include "tests/support/catch.hpp"

namespace datacache::testing {
namespace {

DiskImage left_now(const ChangeLog& log, Survival survival = Survival::nothing, unsigned seed = 0) {
    return log.after_crash(log.now(), survival, seed).image();
}

TEST_CASE("in the model, data, a name and a folder's name each need their own sync") {
    ChangeLog log;
    const auto folder = log.create("folder", true);
    const auto file = log.create("folder/file", false);
    log.write(file, 0, "text");
    CHECK(left_now(log).empty());
    CHECK(left_now(log, Survival::names) == DiskImage{{"folder/", {}}, {"folder/file", {}}});

    log.sync(log.find(""));
    CHECK(left_now(log) == DiskImage{{"folder/", {}}});
    log.sync(folder);
    CHECK(left_now(log).at("folder/file").bytes.empty());
    log.sync(file);
    CHECK(left_now(log).at("folder/file").bytes == "text");
    CHECK(log.after_crash(log.now() - 1, Survival::nothing).image().at("folder/file").bytes.empty());

    log.resize(file, 2);
    log.resize(file, 10);
    CHECK(log.image().at("folder/file") == FileImage{"te", 8});
    log.remove("folder/file");
    CHECK(left_now(log).at("folder/file").bytes == "text");
}

TEST_CASE("in the model, what a killed process left unsynced can still be lost") {
    ChangeLog log;
    log.create("file", false);
    ChangeLog next = log.after_crash(log.now(), Survival::everything);
    CHECK(next.image().contains("file"));
    CHECK(left_now(next).empty());

    next.sync_all();
    CHECK(left_now(next).contains("file"));
}

TEST_CASE("in the model, a rename is all or nothing, and a write tears between sectors") {
    ChangeLog log;
    const auto file = log.create("old", false);
    log.write(file, 0, std::string(1024, 'a'));
    log.sync_all();
    log.write(file, 0, std::string(1024, 'b'));
    log.rename("old", "new");

    std::set<std::string> outcomes;
    for (unsigned seed = 0; seed < 500; ++seed) {
        const DiskImage image = log.after_crash(log.now() - seed % 2, Survival::some, seed).image();
        REQUIRE(image.size() == 1);
        const std::string& name = image.begin()->first;
        const std::string& text = image.begin()->second.bytes;
        REQUIRE(text == std::string(512, text.front()) + std::string(512, text.back()));
        outcomes.insert(name + text.front() + text.back());
    }
    CHECK(outcomes.size() == 8);
}

}  // namespace
}  // namespace datacache::testing
