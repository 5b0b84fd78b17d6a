#include "tools/src/config/toml_file.hpp"

#include <array>
#include <charconv>
#include <map>

#include <toml++/toml.h>

#include <datacache/error.hpp>

#include "tools/src/config/text_file.hpp"

namespace datacache::config {
namespace {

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

toml::table parse(const std::filesystem::path& path) {
    const std::string text = read_text_file(path);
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
        assignment = {std::string{key.str()}, {}, node.is_array(), place_of(path, key.source())};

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
