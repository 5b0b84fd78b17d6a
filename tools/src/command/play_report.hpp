#pragma once

#include <optional>

#include "tools/src/command/player.hpp"
#include "tools/src/command/subcommand.hpp"

namespace datacache::tools {

/// All that a run of `play` did.
struct PlayReport {
    FrameSource::Contents contents;  ///< With the failures that showed only in playing.
    double open_seconds = 0;
    std::vector<PassResult> passes;
    std::uint64_t decoded = 0;
    bool verified = false;
    std::optional<double> rate;  ///< If it was played in real time.
    std::filesystem::path directory;
    std::string master;  ///< Its URL, with no secret; empty if there is none.
    Stats stats;
    std::optional<Error> error;  ///< The first failure that was not one file's.
};

/// Adds the process's peak memory, so it comes last.
void print(const PlayReport& report, Format format);

}  // namespace datacache::tools
