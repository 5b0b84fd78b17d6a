// Input that is past the limits.

#include "tests/dicom/files.hpp"
#include "tests/support/catch.hpp"
#include "tests/tools/command/command.hpp"
#include "tools/src/command/trace.hpp"

namespace datacache::testing {
namespace {

TEST_CASE_METHOD(Command, "a deeply nested file in the current folder is refused") {
    std::string key = "a";
    while (key.size() < 120'000) {
        key += ".a";
    }
    save(home / "datacache.toml", "# Nested\n" + key + " = 1\n");
    const Run refused = run({"config"});
    CHECK((refused.status == 1 && refused.complained("datacache.toml:2: it is nested too deeply")));
}

TEST_CASE_METHOD(Command, "a file with no end is refused") {
    CHECK(run({"config", "--config", "/dev/zero"}).complained("1 MiB"));
    CHECK(run({"config", "--master", "@/dev/zero"}).complained("32 KiB"));
    CHECK(run_script("yes | tr -d '\\n' | datacache sim - --items 1").complained("16 KiB"));
}

TEST_CASE_METHOD(Command, "a trace may have only so many lines, and its keys only so much memory") {
    const auto read = [this](const std::string& text) {
        return tools::read_trace(save(home / "trace", text), {.lines = 4, .key_bytes = 2000});
    };
    const std::string long_key(700, 'k');
    CHECK(read("a\r\nb\r\na\r\nc\r\n").requests.size() == 4);
    CHECK(read(long_key + "\n" + long_key + "\n" + long_key + "2").keys == 2);

    CHECK_ERROR(too_large, read("a\nb\na\nc\na"));
    CHECK_ERROR(too_large, read("\n\n\n\n\n\n"));
    CHECK_ERROR(too_large, read(long_key + "1\n" + long_key + "2\n" + long_key + "3"));
}

}  // namespace
}  // namespace datacache::testing
