#pragma once

#include <string>

#include "tools/src/command/subcommand.hpp"

namespace datacache::tools {

/// --server-name, for the subcommands that read DICOMweb.
[[nodiscard]] inline Argument server_name_argument(std::string& name) {
    return {"--server-name", "NAME", "Cache under this name, and not the server's address",
            [&name](const std::string& word) { name = word; }};
}

}  // namespace datacache::tools
