#include <zlib.h>

#include "tests/dicom/files.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/test_data.hpp"
#include "tests/tools/command/command.hpp"

namespace datacache::testing {
namespace {

using namespace std::string_literals;

/// With room for two keys, LRU hits twice and FIFO once.
const std::string five_requests = "a\nb\na\nc\na\n";

std::string widened(const std::u32string& text, std::size_t width, bool big_endian) {
    std::string bytes;
    for (const char32_t unit : text) {
        for (std::size_t i = 0; i < width; ++i) {
            bytes += static_cast<char>(unit >> (8 * (big_endian ? width - 1 - i : i)));
        }
    }
    return bytes;
}

struct Sim : Command {
    [[nodiscard]] Run replay(const std::string& bytes) const {
        return run({"sim", save(home / "trace", bytes), "--items", "2", "--policy", "lru", "--json"});
    }

    [[nodiscard]] std::string gzipped(const std::string& bytes) const {
        gzFile file = gzopen((home / "packed").c_str(), "wb");
        gzwrite(file, bytes.data(), static_cast<unsigned>(bytes.size()));
        REQUIRE(gzclose(file) == Z_OK);
        return contents_of(home / "packed");
    }
};

TEST_CASE_METHOD(Sim, "a trace reads the same however it was saved") {
    const std::u32string marked = U"\uFEFFa\r\n\u0A0A\r\na\r\n\u0A0B\r\na";
    for (const std::string& bytes :
         {five_requests, "a\r\nb\r\na\r\nc\r\na"s, "a\rb\ra\rc\ra\r\x1A"s, "\xEF\xBB\xBF" + five_requests,
          "\n a\t\nb b\n\n\na\nb\na \n"s, "\xE9\n\xE8\n\xE9\nc\n\xE9"s, widened(marked, 2, false),
          widened(marked, 2, true), widened(marked, 4, false), widened(marked, 4, true),
          widened(marked.substr(1), 2, false), gzipped(five_requests), gzipped(widened(marked, 2, false))}) {
        CAPTURE(bytes);
        const Run result = replay(bytes);
        CHECK(result.status == 0);
        CHECK(result.number("/requests") == 5);
        CHECK(result.number("/keys") == 3);
        CHECK(result.number("/hits") == 2);
    }
    CHECK(replay("").number("/hit_percent") == 0);
}

TEST_CASE_METHOD(Sim, "what is not a whole trace is refused with its cause") {
    const std::string packed = gzipped(five_requests);
    CHECK(replay(packed.substr(0, packed.size() - 6)).complained("truncated"));
    CHECK(replay("one\r\ntwo\r\nth\0ree"s).complained("line 3 has a NUL"));
    CHECK(replay(std::string(20'000, 'k')).complained("line 1 is longer"));
    CHECK(run({"sim", home, "--items", "2"}).complained("Is a directory"));
    CHECK(run({"sim", home / "absent", "--items", "2"}).status == 1);

    CHECK(run({"sim", home / "trace", "--items", "0"}).status == 2);
    CHECK(run({"sim", home / "trace", "--items", "2,"}).status == 2);
    CHECK(run({"sim", home / "trace", "--items", "2", "--policy", "best"}).complained("adaptive, lru"));
}

TEST_CASE_METHOD(Sim, "lists of sizes and policies give a table and a plot") {
    const std::string trace = save(home / "<a&b>", five_requests);
    const Run table = run({"sim", "--items", "2,1", "--policy", "lru, FIFO", "--policy", "none", trace,
                           "--plot", home / "hits.svg"});
    CHECK(table.out ==
          "5 requests for 3 keys\n\n"
          "Items    lru hits    rate    fifo hits    rate    none hits    rate\n"
          "    1           0   0.00%            0   0.00%            2  40.00%\n"
          "    2           2  40.00%            1  20.00%            2  40.00%\n");

    const std::string svg = contents_of(home / "hits.svg");
    CHECK(svg.find("Hit rate on &lt;a&amp;b&gt;") != std::string::npos);
    CHECK(svg.find("fifo, 2 items: 20.00%") != std::string::npos);

    const Run json = run({"sim", trace, "--items", "1,2", "--policy", "lru,fifo", "--json"});
    CHECK(json.json("/results/3") == R"({"hit_percent":20.0,"hits":1,"items":2,"policy":"fifo"})");
    CHECK(run({"sim", trace, "--items", "2", "--plot", home / "no" / "hits.svg"}).complained("cannot write"));
}

TEST_CASE_METHOD(Sim, "lru gives exactly the expected hits on the public traces") {
    const auto data = test_data();
    if (!data) {
        return;
    }
    const auto rows = read_table(*data / "traces" / "expected.tsv");
    REQUIRE(rows.size() > 10);
    for (const auto& row : rows) {
#ifdef DATACACHE_SANITIZED
        if (std::stoul(row.at("requests")) > 100'000) {
            continue;  // It would take minutes, and the ordinary build checks it.
        }
#endif
        CAPTURE(row.at("trace"), row.at("size"));
        const Run result = run({"sim", *data / "traces" / row.at("trace"), "--items", row.at("size"),
                                "--policy", "lru", "--json"});
        CHECK(result.json("/requests") == row.at("requests"));
        CHECK(result.json("/hits") == row.at("lru_hits"));
    }
}

}  // namespace
}  // namespace datacache::testing
