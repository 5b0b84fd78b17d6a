#include "tools/src/command/console.hpp"

#include <iostream>

#include "tools/src/command/cache_arguments.hpp"
#include "tools/src/command/interruption.hpp"
#include "tools/src/command/json.hpp"
#include "tools/src/command/master.hpp"
#include "tools/src/command/server_arguments.hpp"
#include "tools/src/command/terminal.hpp"

namespace datacache::tools {
namespace {

std::unique_ptr<DataCache> open_beside_any_writer(const Setup& setup) {
    Options options = setup.options;

    // A folder that holds something else was named by mistake, and is left alone.
    std::error_code absent;
    const bool is_new = std::filesystem::is_empty(options.directory, absent) || absent;
    if (!is_new || options.read_only) {
        require_cache(options.directory);
    }

    try {
        return open_preferably_shared(setup);
    } catch (const Error& error) {
        if (error.code() != ErrorCode::directory_in_use && error.code() != ErrorCode::read_only) {
            throw;
        }
        print_warning(std::string{"the console is read-only: "} + error.what());
    }
    options.read_only = true;
    options.shared = false;
    return open_cache(setup, options);
}

class ServeConsole final : public Subcommand {
public:
    Usage describe() override {
        return {"console",
                "Serve a web page that shows a cache directory",
                "It listens on loopback, prints a URL with a secret token, and runs until Ctrl-C.\n"
                "It shares the directory. Beside a program that does not, it is read-only.\n\n"
                "Example:\n"
                "  datacache console cache --port 8080",
                {cache_.positional_directory(),
                 cache_.directory(),
                 port_argument(console_.port),
                 flag("--read-only", "Change nothing, and leave the directory to other programs", read_only_),
                 {"--token-file", "FILE", "Holds a fixed token, for a scraper (default: a random one)",
                  [this](const std::string& path) { console_.token = read_secret(path); }},
                 master_argument("Show this Redis master's settings too", console_.master),
                 cache_.memory(),
                 cache_.quota("The most to keep on disk (default: unlimited)"),
                 cache_.plugin(),
                 cache_.key_file(),
                 cache_.config()}};
    }

    Exit run(Format format) override {
        Setup setup =
            cache_.setup(console_.master.empty() ? Defaults{} : tuned_by_master(console_.master, {}));
        if (read_only_) {
            setup.options.read_only = true;
            setup.origins["read_only"] = "--read-only";
        }
        console_.origins = setup.origins;

        Interruption interruption;
        const std::unique_ptr<DataCache> cache = open_beside_any_writer(setup);
        std::shared_ptr<Console> console = serve_console(*cache, console_);
        if (format == Format::json) {
            print(Json::object({{"url", console->url()},
                                {"port", console->port()},
                                {"token", console->token()},
                                {"read_only", cache->options().read_only}}));
            std::cout.flush();
        }

        interruption.wait();
        console.reset();
        cache->close();
        return Exit::success;
    }

private:
    CacheArguments cache_;
    ConsoleOptions console_;
    bool read_only_ = false;
};

}  // namespace

std::shared_ptr<Console> serve_console(DataCache& cache, const ConsoleOptions& options) {
    auto console = std::make_shared<Console>(cache, options);
    print_error("the console is at " + console->url());
    return console;
}

std::unique_ptr<Subcommand> make_console() {
    return std::make_unique<ServeConsole>();
}

}  // namespace datacache::tools
