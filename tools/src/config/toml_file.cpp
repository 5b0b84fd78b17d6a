#include "tools/src/config/toml_file.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <map>

#include <toml++/toml.h>

#include <datacache/error.hpp>

#include "tools/src/config/text_file.hpp"

namespace datacache::config {
namespace {

constexpr std::size_t max_nesting_marks = 256;
constexpr std::size_t max_key_bytes = 128;
constexpr std::size_t max_value_bytes = 4096;

std::string place_of(const std::filesystem::path& path, const toml::source_region& region) {
    return path.string() + ":" + std::to_string(region.begin.line);
}

[[noreturn]] void refuse(const Assignment& assignment, const char* why) {
    throw Error{ErrorCode::invalid_argument, assignment.origin + ": " + assignment.key + ": " + why};
}

std::string text_of(const toml::node& node, const Assignment& assignment) {
    if (const auto* const text = node.as_string()) {
        if (text->get().find(unreadable_character) != std::string::npos) {
            refuse(assignment, "its value is in a legacy code page: save the file as UTF-8");
        }
        if (text->get().size() > max_value_bytes) {
            refuse(assignment, "its value is longer than 4 KiB");
        }
        return text->get();
    }
    if (const auto* const number = node.as_integer()) {
        return std::to_string(number->get());
    }
    if (const auto* const number = node.as_floating_point()) {
        std::array<char, 400> text{};
        char* const end = text.data() + text.size();
        return {text.data(), std::to_chars(text.data(), end, number->get(), std::chars_format::fixed).ptr};
    }
    if (const auto* const is_on = node.as_boolean()) {
        return is_on->get() ? "true" : "false";
    }
    refuse(assignment, node.is_table() ? "options go at the top of the file, under no [heading]"
                                       : "its value is not a string, a number, true or false");
}

/// The length of the string that `text` begins with, quotes included.
std::size_t string_length(std::string_view text) {
    const char quote = text.front();
    const std::string triple(3, quote);
    const std::string_view delimiter = text.substr(0, text.starts_with(triple) ? 3 : 1);
    for (std::size_t at = delimiter.size(); at < text.size(); ++at) {
        if (quote == '"' && text[at] == '\\') {
            ++at;
        } else if (text.substr(at).starts_with(delimiter)) {
            // A multi-line string may itself end in quotes.
            return delimiter.size() == 1 ? at + 1 : text.find_first_not_of(quote, at);
        }
    }
    return text.size();
}

/// toml++ walks its tables recursively, and has no limit on how deeply dotted keys nest them.
void require_shallow(const std::filesystem::path& path, std::string_view text) {
    std::size_t marks = 0;
    for (std::string_view rest = text; !rest.empty();) {
        const char first = rest.front();
        std::size_t length = 1;
        if (first == '#') {
            length = rest.find('\n');
        } else if (first == '"' || first == '\'') {
            length = string_length(rest);
        } else if ((first == '.' || first == '[' || first == '{') && ++marks > max_nesting_marks) {
            const auto line = 1 + std::ranges::count(text.substr(0, text.size() - rest.size()), '\n');
            throw Error{ErrorCode::too_large,
                        path.string() + ":" + std::to_string(line) +
                            ": it is nested too deeply: a configuration may have 256 dots and "
                            "brackets outside its strings and comments"};
        }
        rest.remove_prefix(std::min(length, rest.size()));
    }
}

toml::table parse(const std::filesystem::path& path) {
    const std::string text = read_text_file(path);
    require_shallow(path, text);
    try {
        return toml::parse(text);
    } catch (const toml::parse_error& error) {
        throw Error{ErrorCode::invalid_argument, place_of(path, error.source()) + ": " +
                                                     std::string{error.description()} +
                                                     " (a line reads like: memory_limit = \"384M\")"};
    }
}

}  // namespace

std::vector<Assignment> read_toml_file(const std::filesystem::path& path) {
    std::map<toml::source_index, Assignment> by_line;
    for (const auto& [key, node] : parse(path)) {
        Assignment& assignment = by_line[key.source().begin.line];
        assignment = {std::string{key.str().substr(0, max_key_bytes)},
                      {},
                      node.is_array(),
                      place_of(path, key.source())};

        if (const toml::array* const list = node.as_array()) {
            for (const toml::node& element : *list) {
                assignment.texts.push_back(text_of(element, assignment));
            }
        } else {
            assignment.texts.push_back(text_of(node, assignment));
        }
    }

    std::vector<Assignment> assignments;
    assignments.reserve(by_line.size());
    for (auto& [line, assignment] : by_line) {
        assignments.push_back(std::move(assignment));
    }
    return assignments;
}

}  // namespace datacache::config
