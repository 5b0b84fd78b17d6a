// Keeps the man page, the manual and the completion in step with --help.

#include <algorithm>
#include <iterator>
#include <set>
#include <sstream>

#include "tests/dicom/files.hpp"
#include "tests/support/catch.hpp"
#include "tests/tools/command/command.hpp"

namespace datacache::testing {
namespace {

using Names = std::set<std::string>;

std::filesystem::path source(const char* path) {
    return std::filesystem::path{DATACACHE_SOURCE} / path;
}

Names words_of(const std::string& text) {
    std::istringstream words{text};
    return {std::istream_iterator<std::string>{words}, {}};
}

Names long_options_in(const std::string& text) {
    Names names;
    for (std::size_t at = text.find("--"); at != std::string::npos; at = text.find("--", at + 2)) {
        names.insert(text.substr(at, text.find_first_not_of("abcdefghijklmnopqrstuvwxyz-", at) - at));
    }
    return names;
}

/// The first word of each entry under a heading of --help.
std::string entries_under(const std::string& heading, const std::string& help) {
    std::istringstream lines{help.substr(help.find(heading + '\n') + heading.size() + 1)};
    std::string entries;
    for (std::string line; std::getline(lines, line) && !line.empty();) {
        entries.append(line.substr(2, line.find(' ', 2) - 2)).append(1, '\n');
    }
    return entries;
}

/// What lies between `heading` and the next that begins with `next`.
std::string section_of(const std::string& text, const std::string& heading, const std::string& next) {
    const std::size_t begin = text.find(heading);
    INFO(heading);
    REQUIRE(begin != std::string::npos);
    return text.substr(begin, text.find(next, begin + 1) - begin);
}

struct Manual : Command {
    /// What bash offers for the last of these words.
    [[nodiscard]] Names completions(const std::string& words) const {
        const std::string script = "source completion; COMP_WORDS=(datacache " + words + ")\n" +
                                   "COMP_CWORD=$((${#COMP_WORDS[@]} - 1)); _datacache datacache\n" +
                                   R"(printf '%s\n' "${COMPREPLY[@]}")";
        save(home / "completion", contents_of(source("tools/src/command/completion.bash")));
        return words_of(run_script(script).out);
    }
};

TEST_CASE_METHOD(Manual, "the man page, the manual and the completion have every subcommand and option") {
    std::string man = contents_of(source("tools/src/command/datacache.1.in"));
    std::erase(man, '\\');
    const Names in_manual = long_options_in(contents_of(source("docs/command.md")));

    const Names subcommands = words_of(entries_under("Subcommands:", run({"--help"}).out));
    CHECK(subcommands.size() >= 13);
    CHECK(completions("''") == subcommands);

    for (const std::string& name : subcommands) {
        CAPTURE(name);
        const std::string section = section_of(man, "\n.SS " + name + '\n', "\n.S");
        const Run help = run({name, "--help"});
        if (help.complained("is not in this build")) {
            continue;
        }

        const Names options = long_options_in(entries_under("Options:", help.out));
        Names in_man = long_options_in(section);
        in_man.insert({"--help", "--json", "--config", "--key-file"});
        CHECK(in_man == options);
        CHECK(completions(name + " --") == options);
        for (const std::string& option : options) {
            CAPTURE(option);
            CHECK(in_manual.contains(option));
        }
    }
}

TEST_CASE_METHOD(Manual, "completion offers an option's choices, and leaves paths to the shell") {
    CHECK(completions("sw") == Names{"sweep"});
    CHECK(completions("help sw") == Names{"sweep"});
    CHECK(completions("stats --io ''") == Names{"auto", "portable", "uring"});
    CHECK(completions("stats --io = p") == Names{"portable"});
    CHECK(completions("config --compress z") == Names{"zstd"});
    CHECK(completions("stats --plugin ''").empty());
}

}  // namespace
}  // namespace datacache::testing
