// Parses the command line with CLI11, runs the subcommand, and reports its failure.

#include <strings.h>

#include <CLI/CLI.hpp>
#include <algorithm>
#include <iostream>

#include "tools/src/command/json.hpp"
#include "tools/src/command/subcommand.hpp"
#include "tools/src/command/terminal.hpp"

namespace datacache::tools {
namespace {

constexpr const char* overview_footer =
    "Try it:\n"
    "  datacache phantom /tmp/phantom\n"
    "  datacache play /tmp/phantom --memory 32M --passes 3\n\n"
    "'datacache SUBCOMMAND --help' says more about each.\n"
    "Exit status: 0 success, 1 failure, 2 a mistake in the command line, 3 not found.";

std::string joined(const std::vector<std::string>& words, std::string_view separator) {
    std::string text;
    for (const std::string& word : words) {
        text.append(text.empty() ? "" : separator).append(word);
    }
    return text;
}

/// Shows an option as its name and its value's, without CLI11's notes on types and counts.
class PlainFormatter final : public CLI::Formatter {
public:
    PlainFormatter() { column_width(24); }

    std::string make_option_opts(const CLI::Option* option) const override {
        const std::string value = option->get_type_name();
        return value.empty() || option->get_positional() ? "" : std::string{" "}.append(value);
    }
};

CLI::Option* add_argument(CLI::App& app, const Argument& argument) {
    const auto take_all = [&argument](const CLI::results_t& values) {
        try {
            std::ranges::for_each(values, argument.take);
        } catch (const Error& error) {
            throw UsageError{argument.name.substr(argument.name.find(',') + 1) + ": " + error.what()};
        }
        return true;
    };

    const bool is_positional = !argument.name.starts_with('-');
    if (!is_positional && argument.value_name.empty() && argument.choices.empty()) {
        return app.add_flag_callback(argument.name, [&argument] { argument.take(""); }, argument.help);
    }

    CLI::Option* const option = app.add_option(argument.name, take_all, argument.help);
    const std::string value =
        argument.value_name.empty() ? joined(argument.choices, "|") : argument.value_name;
    option->type_name(argument.implied.empty() ? value : '[' + value + ']');
    if (is_positional && argument.repeats) {
        option->expected(1, -1)->allow_extra_args();
    }
    if (argument.repeats) {
        option->take_all();
    } else if (!is_positional) {
        option->take_last();
    }
    return option->required(argument.required);
}

/// Gives an option its implied value unless one of its choices follows, so that it never swallows a path.
void supply_implied_values(const Usage& usage, std::vector<std::string>& words) {
    for (const Argument& argument : usage.arguments) {
        for (auto word = words.begin(); word != words.end() && *word != "--"; ++word) {
            if (!argument.implied.empty() && *word == argument.name &&
                (word + 1 == words.end() || std::ranges::count(argument.choices, word[1]) == 0)) {
                word->append(1, '=').append(argument.implied);
            }
        }
    }
}

Exit report_usage(std::string_view mistake, const std::string& subcommand) {
    print_error(mistake);
    std::cerr << "Try 'datacache " << subcommand << (subcommand.empty() ? "" : " ") << "--help'.\n";
    return Exit::usage;
}

Exit report_failure(std::string_view cause, ErrorCode code, Format format) {
    print_error(cause);
    if (format == Format::json) {
        print(Json::object({{"error", cause}, {"code", to_string(code)}}));
    }
    return Exit::failure;
}

class CommandLine {
public:
    explicit CommandLine(const Subcommands& subcommands) : subcommands_{subcommands} {
        app_.formatter(std::make_shared<PlainFormatter>());
        app_.set_help_flag("-h,--help", "Show this help");
        app_.set_version_flag("--version", "datacache " DATACACHE_VERSION, "Show the version");
        app_.require_subcommand(0, 1);

        for (const auto& subcommand : subcommands) {
            usages_.push_back(subcommand->describe());
        }
        for (const Usage& usage : usages_) {
            CLI::App& app = *app_.add_subcommand(usage.name, usage.summary);
            app.footer(usage.footer);
            for (const Argument& argument : usage.arguments) {
                add_argument(app, argument);
            }
            app.add_flag_callback("--json", [this] { format_ = Format::json; }, "Print one JSON object");
        }
        app_.footer(overview_footer);
    }

    Exit run(std::vector<std::string> words) {
        if (words.empty()) {
            std::cerr << app_.help();
            return Exit::usage;
        }
        if (words.front() == "help") {
            words.erase(words.begin());
            words.emplace_back("--help");
        }

        const auto chosen = std::ranges::find(usages_, words.front(), &Usage::name);
        if (chosen == usages_.end() && !words.front().starts_with('-')) {
            return report_usage("there is no subcommand '" + words.front() + "'", "");
        }
        if (chosen != usages_.end() && !chosen->lacks.empty()) {
            const Format format = std::ranges::count(words, "--json") > 0 ? Format::json : Format::text;
            return report_failure(chosen->lacks, ErrorCode::unsupported, format);
        }
        const std::string name = chosen == usages_.end() ? "" : chosen->name;
        try {
            if (!name.empty()) {
                supply_implied_values(*chosen, words);
            }
            std::ranges::reverse(words);
            app_.parse(words);
            if (name.empty()) {
                return report_usage("a subcommand must come first", "");
            }
            return subcommands_[static_cast<std::size_t>(chosen - usages_.begin())]->run(format_);
        } catch (const CLI::Success& request) {
            app_.exit(request);
            return Exit::success;
        } catch (const CLI::ParseError& error) {
            return report_usage(error.what(), name);
        } catch (const UsageError& error) {
            return report_usage(error.what(), name);
        } catch (const Error& error) {
            return report_failure(error.what(), error.code(), format_);
        } catch (const std::bad_alloc&) {
            return report_failure("out of memory", ErrorCode::out_of_memory, format_);
        } catch (const std::exception& error) {
            return report_failure(error.what(), ErrorCode::io_error, format_);
        }
    }

private:
    const Subcommands& subcommands_;
    std::vector<Usage> usages_;
    CLI::App app_{"Plays DICOM series and fetches files through a DataCache, and looks after it.",
                  "datacache"};
    Format format_ = Format::text;
};

}  // namespace

Argument flag(std::string name, std::string help, bool& value) {
    return {.name = std::move(name), .help = std::move(help), .take = [&value](const std::string&) {
                value = true;
            }};
}

std::size_t find_choice(const std::vector<std::string>& choices, const std::string& value) {
    for (std::size_t i = 0; i < choices.size(); ++i) {
        if (::strcasecmp(choices[i].c_str(), value.c_str()) == 0) {
            return i;
        }
    }
    throw Error{ErrorCode::invalid_argument, "'" + value + "' is not one of " + joined(choices, ", ")};
}

Exit run_command_line(const Subcommands& subcommands, std::vector<std::string> arguments) {
    const Exit exit = CommandLine{subcommands}.run(std::move(arguments));
    if (!std::cout.flush()) {
        print_error("cannot write to standard output");
        return Exit::failure;
    }
    return exit;
}

}  // namespace datacache::tools
