#include "tools/src/command/subcommand.hpp"

int main(int argc, char** argv) {
    using namespace datacache::tools;

    Subcommands subcommands;
    for (const auto make :
         {make_play, make_keep, make_phantom, make_fetch, make_seed, make_assets, make_ls, make_stats,
          make_verify, make_rm, make_sweep, make_forget, make_rekey, make_sim, make_config, make_console}) {
        subcommands.push_back(make());
    }
    return static_cast<int>(run_command_line(subcommands, {argv + (argc > 0 ? 1 : 0), argv + argc}));
}
