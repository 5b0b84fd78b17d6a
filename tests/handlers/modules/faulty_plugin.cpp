// A plug-in that throws exceptions of its own types, whose code goes when it is unloaded.

#include <cstdlib>
#include <exception>

#include <datacache/groups.hpp>
#include <datacache/plugin.hpp>

namespace {

struct PluginFault : std::exception {
    [[nodiscard]] const char* what() const noexcept override { return "the plug-in's own fault"; }
};

class FaultyGroup final : public datacache::MemoryGroup<double> {
    [[nodiscard]] std::size_t size(const double& value) const override {
        if (value < 0) {
            throw PluginFault{};
        }
        return sizeof(value);
    }
};

std::shared_ptr<const datacache::ObjectHandler> faulty_handler() {
    if (std::getenv("FAULTY_PLUGIN_FAILS_TO_START") != nullptr) {
        throw PluginFault{};
    }
    return datacache::make_handler<FaultyGroup>("test.faulty", 1);
}

[[maybe_unused]] const int announcement = ::setenv("FAULTY_PLUGIN_RAN", "1", 1);

}  // namespace

DATACACHE_PLUGIN(faulty_handler())
