#pragma once

#include <iostream>
#include <string>
#include <utility>
#include <vector>

#include "tools/src/command/json.hpp"
#include "tools/src/command/subcommand.hpp"
#include "tools/src/command/terminal.hpp"

namespace datacache::tools {

/// Prints entries as they come, since a directory can hold more than memory does.
class Listing {
public:
    Listing(Format format, std::string_view name, const std::string& alignment,
            std::vector<std::string> heading)
        : format_{format}, name_{name}, table_{alignment} {
        table_.add(std::move(heading));
    }

    void add(std::vector<std::string> row, const Json& entry) {
        if (format_ == Format::json) {
            std::cout << (count_ == 0 ? opening() : ",") << '\n' << entry.text();
        } else {
            table_.add(std::move(row));
        }
        if (++count_ % rows_at_once == 0 && format_ == Format::text) {
            table_.print();
        }
    }

    void finish() {
        if (format_ == Format::json) {
            std::cout << (count_ == 0 ? opening() : "\n") << "]}\n";
        } else if (count_ > 0) {
            table_.print();
        }
    }

private:
    static constexpr std::uint64_t rows_at_once = 1000;

    [[nodiscard]] std::string opening() const { return "{\"" + name_ + "\":["; }

    Format format_;
    std::string name_;
    Table table_;
    std::uint64_t count_ = 0;
};

}  // namespace datacache::tools
