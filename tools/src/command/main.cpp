#include "tools/src/command/subcommand.hpp"

int main(int argc, char** argv) {
    using namespace datacache::tools;

    Subcommands subcommands;
#ifdef DATACACHE_HAS_DICOM
    subcommands.push_back(make_play());
    subcommands.push_back(make_phantom());
#endif
    for (const auto make : {make_ls, make_stats, make_verify, make_rm, make_sweep, make_sim}) {
        subcommands.push_back(make());
    }
    return static_cast<int>(run_command_line(subcommands, {argv + (argc > 0 ? 1 : 0), argv + argc}));
}
