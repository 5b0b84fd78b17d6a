#include <datacache/config.hpp>

#include <fstream>
#include <sstream>

#include "tests/support/catch.hpp"
#include "tests/support/temp_directory.hpp"

namespace datacache::testing {
namespace {

std::string repeated(std::string_view text, std::size_t times) {
    std::string all;
    while (times-- > 0) {
        all += text;
    }
    return all;
}

Configuration load_text(const std::string& text) {
    const TempDirectory folder;
    std::ofstream{folder.path() / "datacache.toml", std::ios::binary} << text;
    return load_configuration({.file = folder.path() / "datacache.toml", .environment = false});
}

TEST_CASE("a file that is nested too deeply is refused, whatever comes before") {
    const std::string key = repeated("a.", 60'000) + "a";
    const std::vector<std::string> deep{key + " = 1",
                                        "[" + key + "]",
                                        "[[" + key + "]]",
                                        "a = {" + key + " = 1}",
                                        repeated("'#' . \"'\" . ", 30'000) + "a = 1",
                                        "a = " + repeated("[", 60'000),
                                        "a = " + repeated("{" + repeated("a.", 200) + "a = [\n", 120)};
    const std::vector<std::string> before{
        "",       "# it's \"\n",     R"(b = "\\")",      R"(b = "\"")",  R"(b = '\')",
        "b = ''", R"(b = """\"""")", R"(b = """a""""")", "b = '''a''''", "b = '''\n#\"'''"};
    for (const std::string& start : before) {
        for (const std::string& text : deep) {
            CAPTURE(start, text.substr(0, 20));
            const std::optional<Error> error =
                error_of([&] { return load_text(std::string{start}.append("\n").append(text)); });
            REQUIRE(error);
            CHECK(error->code() == ErrorCode::too_large);
            CHECK(std::string_view{error->what()}.find("256 dots and brackets") != std::string_view::npos);
        }
    }
}

TEST_CASE("dots and brackets in strings and comments do not count") {
    const std::string many = repeated(".[{", 300);
    for (const char* const quote : {"'", "\"", "'''", "\"\"\""}) {
        std::ostringstream text;
        text << "# " << many << "\ndirectory = " << quote << '/' << many << quote << " # " << many;
        CHECK(load_text(text.str()).options.directory == "/" + many);
    }
}

TEST_CASE("a message does not repeat a huge key or value") {
    const std::string huge(900'000, 'a');
    for (const std::string& text : {huge + " = 1", huge + ".b = 1", "eviction = '" + huge + "'",
                                    "memory_limit = '" + huge + "'", "pool_idle_time = '" + huge + "'"}) {
        CAPTURE(text.substr(0, 20));
        const std::optional<Error> error = error_of([&] { return load_text(text); });
        REQUIRE(error);
        CHECK(std::string_view{error->what()}.size() < 1000);
    }
}

}  // namespace
}  // namespace datacache::testing
