// Multipart replies: those that are labelled badly, and a seeded fuzz run.

#include "remote/src/read_through/dicomweb/multipart.hpp"

#include "tests/remote/read_through/dicomweb_support.hpp"

namespace datacache::testing {
namespace {

constexpr std::size_t max_part_bytes = 400;

struct MultipartReplies {
    /// The part's content, or the name of the error.
    std::string read(const std::string& content_type, std::string_view reply, std::size_t max_piece) {
        try {
            remote::PartReader reader{cache, {.headers = {{"content-type", content_type}}}, max_part_bytes};
            while (!reply.empty()) {
                const std::string_view piece = reply.substr(0, 1 + below(max_piece));
                reader.write(bytes_of(piece));
                reply.remove_prefix(piece.size());
            }
            return std::string{remote::text_of(reader.finish().bytes.span())};
        } catch (const Error& error) {
            return "error: " + std::string{to_string(error.code())};
        }
    }

    std::size_t below(std::size_t limit) { return random() % limit; }

    /// Made of what the parser looks for.
    std::string tricky_text(std::size_t max_words) {
        static const Lines words{"\r\n",
                                 "\r",
                                 "\n",
                                 "--",
                                 "-",
                                 "--edg",
                                 "edge",
                                 "\"",
                                 ";",
                                 "=",
                                 "\\",
                                 "\xFF",
                                 ":",
                                 " ",
                                 {'\0'},
                                 "Content-Length: ",
                                 "7",
                                 "99999999999999999999",
                                 "Content-Type: ",
                                 "boundary="};
        std::string text;
        for (std::size_t left = below(max_words + 1); left > 0; --left) {
            text += words[below(words.size())];
        }
        return text;
    }

    std::string mutated(std::string text) {
        for (std::size_t left = below(4); left > 0; --left) {
            text.replace(below(text.size() + 1), below(6), tricky_text(3));
        }
        return text;
    }

    DataCache cache{{.memory_limit = 1 << 20, .watch_pressure = false}};
    std::mt19937 random{17};
    const Lines content_types{R"(multipart/related; type="a/b; c=d"; boundary="edge")", "multipart/related",
                              "application/octet-stream"};
};

TEST_CASE_METHOD(MultipartReplies, "a reply that does not name its boundary has it on its first line") {
    const std::string reply = part("WXYZ", "Content-Type: a/b\r\n") + "--edge--";
    for (const std::string& type : content_types) {
        CAPTURE(type);
        CHECK(read(type, reply, 3) == "WXYZ");
        CHECK(read(type, "\r\n" + reply + "\r\n", 3) == "WXYZ");
    }
    CHECK(read("multipart/related", "WXYZ\r\nWXYZ", 3) == "error: damaged");
    CHECK(read("multipart/related", "--ed", 3) == "error: offline");
    CHECK(read("application/octet-stream", "--edge\r\nWXYZ", 3) == "--edge\r\nWXYZ");
}

TEST_CASE_METHOD(MultipartReplies, "fuzz: any content comes out of a multipart reply as it went in") {
    for (int run = 0; run < 1000; ++run) {
        const std::string content = tricky_text(12);
        if (!has("\r\n" + content, "\r\n--edge")) {
            const std::string& type = content_types[below(content_types.size())];
            CAPTURE(run, type, content);
            REQUIRE(read(type, part(content, "Content-Type: a/b\r\n") + "--edge--", 20) == content);
        }
    }
}

TEST_CASE_METHOD(MultipartReplies,
                 "fuzz: a damaged multipart reply is refused or gives some of its own bytes") {
    std::map<std::string, int> outcomes;
    for (int run = 0; run < 3000; ++run) {
        const std::string& whole_type = content_types[below(content_types.size())];
        const std::string type = below(4) == 0 ? mutated(whole_type) : whole_type;
        const std::string content = tricky_text(below(20) == 0 ? 200 : 8);
        const std::string reply =
            mutated(part(content, "Content-Length: " + std::to_string(content.size()) + "\r\n") + "--edge--");
        CAPTURE(run, type, reply);

        const std::string outcome = read(type, reply, 9);
        const bool is_refused = outcome.starts_with("error: ");
        REQUIRE((is_refused || (has(reply, outcome) && outcome.size() <= max_part_bytes)));
        REQUIRE(read(type, reply, 100'000) == outcome);
        ++outcomes[is_refused ? outcome : "read"];
    }

    Lines kinds;
    for (const auto& outcome : outcomes) {
        kinds.push_back(outcome.first);
    }
    CHECK(kinds == Lines{"error: damaged", "error: offline", "error: too_large", "read"});
    CHECK(cache.stats().owned_bytes == 0);
}

}  // namespace
}  // namespace datacache::testing
