// Stands in for whatever needs a component that this build lacks, and says so.

#include "tools/src/command/console.hpp"
#include "tools/src/command/frame_source.hpp"
#include "tools/src/command/key_file.hpp"
#include "tools/src/command/master.hpp"
#include "tools/src/command/subcommand.hpp"

namespace datacache::tools {
namespace {

Error not_built(const std::string& feature, const std::string& cmake_option) {
    return {ErrorCode::unsupported,
            feature + " is not in this build: it needs the CMake option " + cmake_option};
}

class MissingSubcommand final : public Subcommand {
public:
    MissingSubcommand(std::string name, std::string cmake_option)
        : name_{std::move(name)}, cmake_option_{std::move(cmake_option)} {}

    Usage describe() override {
        return {
            .name = name_, .summary = "(Not in this build)", .lacks = not_built(name_, cmake_option_).what()};
    }

    Exit run(Format /*format*/) override { throw not_built(name_, cmake_option_); }

private:
    std::string name_;
    std::string cmake_option_;
};

[[maybe_unused]] std::unique_ptr<Subcommand> make_missing(const char* name, const char* cmake_option) {
    return std::make_unique<MissingSubcommand>(name, cmake_option);
}

}  // namespace

#ifndef DATACACHE_HAS_DICOM
std::unique_ptr<Subcommand> make_play() {
    return make_missing("play", "DATACACHE_DICOM");
}

std::unique_ptr<Subcommand> make_phantom() {
    return make_missing("phantom", "DATACACHE_DICOM");
}

std::unique_ptr<Subcommand> make_forget() {
    return make_missing("forget", "DATACACHE_DICOM");
}
#endif

#ifndef DATACACHE_HAS_CIPHER
std::unique_ptr<Subcommand> make_rekey() {
    return make_missing("rekey", "DATACACHE_CIPHER");
}

std::shared_ptr<const Cipher> cipher_with(std::span<const std::byte> /*key*/) {
    throw not_built("encryption", "DATACACHE_CIPHER");
}
#endif

#ifndef DATACACHE_HAS_REMOTE
std::unique_ptr<Subcommand> make_fetch() {
    return make_missing("fetch", "DATACACHE_REMOTE");
}

std::unique_ptr<Subcommand> make_seed() {
    return make_missing("seed", "DATACACHE_REMOTE");
}

std::unique_ptr<Subcommand> make_assets() {
    return make_missing("assets", "DATACACHE_REMOTE");
}

std::unique_ptr<FrameSource> open_dicomweb(std::span<const std::string> /*urls*/, DataCache& /*cache*/,
                                           const ServerArguments& /*server*/,
                                           const std::string& /*server_name*/) {
    throw not_built("playing a URL", "DATACACHE_REMOTE");
}
#endif

#if !defined(DATACACHE_HAS_DICOM) || !defined(DATACACHE_HAS_REMOTE)
std::unique_ptr<Subcommand> make_keep() {
    return make_missing("keep", "DATACACHE_REMOTE, with DATACACHE_DICOM");
}
#endif

#ifndef DATACACHE_HAS_REDIS
std::unique_ptr<Master> connect_master(const std::string& /*url*/, DataCache& /*cache*/) {
    throw not_built("--master", "DATACACHE_REDIS");
}

Defaults tuned_by_master(const std::string& /*url*/, const Defaults& /*defaults*/) {
    throw not_built("--master", "DATACACHE_REDIS");
}

MasterSettings change_master_settings(const std::string& /*url*/,
                                      std::span<const SettingChange> /*changes*/) {
    throw not_built("--master", "DATACACHE_REDIS");
}
#endif

#ifndef DATACACHE_HAS_CONSOLE
std::unique_ptr<Subcommand> make_console() {
    return make_missing("console", "DATACACHE_CONSOLE");
}

std::shared_ptr<Console> serve_console(DataCache& /*cache*/, const ConsoleOptions& /*options*/) {
    throw not_built("--console", "DATACACHE_CONSOLE");
}
#endif

}  // namespace datacache::tools
