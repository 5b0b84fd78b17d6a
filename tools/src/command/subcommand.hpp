#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include <datacache/error.hpp>

// The frame in which each subcommand is written. A subcommand describes itself as data, so that only
// command_line.cpp needs the parser.

namespace datacache::tools {

enum class Exit : int { success = 0, failure = 1, usage = 2, not_found = 3 };

/// A mistake in the command line that shows only when its arguments are taken together.
class UsageError : public Error {
public:
    explicit UsageError(const std::string& message) : Error{ErrorCode::invalid_argument, message} {}
};

struct Argument {
    /// "--memory" or "-o,--output" for an option; "PATH" for a positional argument.
    std::string name{};

    /// "SIZE", say. An option that has neither this nor `choices` is a flag.
    std::string value_name{};
    std::string help{};

    /// Called for each value, in order. An Error that it throws is reported as a mistake in this argument.
    std::function<void(const std::string&)> take{};

    bool required = false;
    bool repeats = false;
    std::vector<std::string> choices{};

    /// If set, the value may be left out, and is then this one.
    std::string implied{};
};

[[nodiscard]] Argument flag(std::string name, std::string help, bool& value);

/// The position of `value` among `choices`, in any case. Throws Error (invalid_argument), which lists them.
[[nodiscard]] std::size_t find_choice(const std::vector<std::string>& choices, const std::string& value);

template <class T>
using Choices = std::vector<std::pair<std::string, T>>;

/// An option that takes one of some named values.
template <class T, class Take>
[[nodiscard]] Argument choice(const std::string& name, const std::string& help, const Choices<T>& values,
                              const Take& take) {
    Argument argument{.name = name, .help = help};
    for (const auto& value : values) {
        argument.choices.push_back(value.first);
    }
    argument.take = [values, take, names = argument.choices](const std::string& value) {
        take(values[find_choice(names, value)].second);
    };
    return argument;
}

/// Enumerators, under the names that the library gives them.
template <class Enum>
[[nodiscard]] Choices<Enum> named(std::initializer_list<Enum> values) {
    Choices<Enum> choices;
    for (const Enum value : values) {
        choices.emplace_back(to_string(value), value);
    }
    return choices;
}

struct Usage {
    std::string name{};
    std::string summary{};
    std::string footer{};  ///< Details and examples, for --help.
    std::vector<Argument> arguments{};
    std::string lacks{};  ///< If set, this build cannot run it, and this says why.
};

enum class Format : std::uint8_t { text, json };

class Subcommand {
public:
    virtual ~Subcommand() = default;

    /// The arguments store their values in this object. The frame adds --json and --help.
    [[nodiscard]] virtual Usage describe() = 0;

    /// The frame reports what this throws, as a JSON object too if that is the format.
    [[nodiscard]] virtual Exit run(Format format) = 0;
};

using Subcommands = std::vector<std::unique_ptr<Subcommand>>;

[[nodiscard]] Exit run_command_line(const Subcommands& subcommands, std::vector<std::string> arguments);

[[nodiscard]] std::unique_ptr<Subcommand> make_play();
[[nodiscard]] std::unique_ptr<Subcommand> make_keep();
[[nodiscard]] std::unique_ptr<Subcommand> make_phantom();
[[nodiscard]] std::unique_ptr<Subcommand> make_fetch();
[[nodiscard]] std::unique_ptr<Subcommand> make_seed();
[[nodiscard]] std::unique_ptr<Subcommand> make_assets();
[[nodiscard]] std::unique_ptr<Subcommand> make_ls();
[[nodiscard]] std::unique_ptr<Subcommand> make_stats();
[[nodiscard]] std::unique_ptr<Subcommand> make_verify();
[[nodiscard]] std::unique_ptr<Subcommand> make_rm();
[[nodiscard]] std::unique_ptr<Subcommand> make_sweep();
[[nodiscard]] std::unique_ptr<Subcommand> make_forget();
[[nodiscard]] std::unique_ptr<Subcommand> make_rekey();
[[nodiscard]] std::unique_ptr<Subcommand> make_sim();
[[nodiscard]] std::unique_ptr<Subcommand> make_config();
[[nodiscard]] std::unique_ptr<Subcommand> make_console();

}  // namespace datacache::tools
