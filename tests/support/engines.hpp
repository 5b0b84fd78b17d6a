#pragma once

#include <iostream>

#include "platform/src/file_system.hpp"

namespace datacache::testing {

/// Whether this build and this machine can run the engine. If not, it says why.
[[nodiscard]] inline bool engine_runs_here(Io io) {
    try {
        static_cast<void>(platform::open_file_system(".", io));
        return true;
    } catch (const Error& refusal) {
        // Not the word that CTest takes for a skipped test, which would hide a failure on the other engine.
        std::cout << "left out: " << refusal.what() << '\n';
        return false;
    }
}

}  // namespace datacache::testing
