#include <datacache/plugin.hpp>

#include <dlfcn.h>

#include <exception>
#include <new>
#include <string>
#include <system_error>
#include <utility>

#include <datacache/datacache.hpp>
#include <datacache/error.hpp>

#include "handlers/src/plugin_file.hpp"

// Nothing that a plug-in made may outlive its code: not a handler, a group, a shared_ptr's control block or
// an exception. So the host sees only the stand-ins below, whose code is its own.

namespace datacache {
namespace {

using HandlerList = std::vector<std::shared_ptr<const ObjectHandler>>;

/// Closes the library when the last copy goes.
using LoadedLibrary = std::shared_ptr<void>;

/// Calls into a plug-in, and replaces what it throws: unwinding may drop the last hold on the library.
template <class Call>
auto call_plugin(const Call& call) {
    try {
        return call();
    } catch (const Error& error) {
        throw Error{error.code(), error.what()};
    } catch (const std::bad_alloc&) {
        throw std::bad_alloc{};
    } catch (const std::exception& error) {
        throw Error{ErrorCode::handler_failed, error.what()};
    } catch (...) {
        throw Error{ErrorCode::handler_failed, "a plug-in threw something that is not a std::exception"};
    }
}

class PluginGroup final : public ItemGroup {
public:
    PluginGroup(LoadedLibrary library, std::unique_ptr<ItemGroup> group) noexcept
        : library_{std::move(library)}, group_{std::move(group)} {}

    [[nodiscard]] Abilities abilities() const override {
        return call_plugin([&] { return group_->abilities(); });
    }

    [[nodiscard]] std::size_t object_bytes(const void* object) const override {
        return call_plugin([&] { return group_->object_bytes(object); });
    }

    void destroy_object(void* object) noexcept override { group_->destroy_object(object); }

    [[nodiscard]] void* create_object() override {
        return call_plugin([&] { return group_->create_object(); });
    }

    void recycle_object(void* object) override {
        call_plugin([&] { group_->recycle_object(object); });
    }

    void copy_object(const void* from, void* to) override {
        call_plugin([&] { group_->copy_object(from, to); });
    }

    void write_object(const void* object, Output& out) override {
        call_plugin([&] { group_->write_object(object, out); });
    }

    void read_object(void* object, Input& in, std::uint32_t version) override {
        call_plugin([&] { group_->read_object(object, in, version); });
    }

private:
    LoadedLibrary library_;  // First, so that it goes last.
    std::unique_ptr<ItemGroup> group_;
};

class PluginHandler final : public ObjectHandler {
public:
    PluginHandler(LoadedLibrary library, std::shared_ptr<const ObjectHandler> handler)
        : ObjectHandler{handler->name(), handler->version(), handler->type()},
          library_{std::move(library)},
          handler_{std::move(handler)} {}

    [[nodiscard]] std::unique_ptr<ItemGroup> create_group() const override {
        std::unique_ptr<ItemGroup> group = call_plugin([&] { return handler_->create_group(); });
        return group ? std::make_unique<PluginGroup>(library_, std::move(group)) : nullptr;
    }

private:
    LoadedLibrary library_;  // First, so that it goes last.
    std::shared_ptr<const ObjectHandler> handler_;
};

LoadedLibrary open_library(const std::filesystem::path& path) {
    // dlopen would search for a name without a slash, and expand $ORIGIN, $LIB and $PLATFORM.
    std::error_code ignored;  // An empty path stays empty, and is then not found.
    const std::string file = std::filesystem::absolute(path, ignored).string();
    for (const char* const token : {"$ORIGIN", "$LIB", "$PLATFORM", "${"}) {
        if (file.find(token) != std::string::npos) {
            throw Error{ErrorCode::bad_plugin, std::string{"the dynamic loader would expand its "} + token};
        }
    }

    const std::string abi = read_plugin_abi(file);
    if (abi != DATACACHE_PLUGIN_ABI) {
        throw Error{ErrorCode::bad_plugin, "its ABI is \"" + abi +
                                               "\" and this program's is \"" DATACACHE_PLUGIN_ABI
                                               "\": rebuild it"};
    }

    void* const library = ::dlopen(file.c_str(), RTLD_NOW | RTLD_LOCAL);
    if (library == nullptr) {
        throw Error{ErrorCode::bad_plugin, ::dlerror()};
    }
    return {library, ::dlclose};
}

HandlerList handlers_of(const LoadedLibrary& library) {
    using EntryPoint = void (*)(HandlerList*);
    const auto entry_point =
        reinterpret_cast<EntryPoint>(::dlsym(library.get(), "datacache_plugin_handlers"));
    if (entry_point == nullptr) {
        throw Error{ErrorCode::bad_plugin, "it does not export datacache_plugin_handlers"};
    }

    HandlerList handlers;
    call_plugin([&] { entry_point(&handlers); });
    if (handlers.empty()) {
        throw Error{ErrorCode::bad_plugin, "it has no handlers"};
    }

    for (std::shared_ptr<const ObjectHandler>& handler : handlers) {
        if (!handler) {
            throw Error{ErrorCode::bad_plugin, "one of its handlers is null"};
        }
        handler = std::make_shared<PluginHandler>(library, std::move(handler));
    }
    return handlers;
}

}  // namespace

HandlerList load_plugin(const std::filesystem::path& path) {
    try {
        return handlers_of(open_library(path));
    } catch (const Error& error) {
        throw Error{ErrorCode::bad_plugin,
                    "cannot load the plug-in \"" + path.string() + "\": " + error.what()};
    }
}

void load_plugin(DataCache& cache, const std::filesystem::path& path) {
    for (std::shared_ptr<const ObjectHandler>& handler : load_plugin(path)) {
        cache.register_handler(std::move(handler));
    }
}

}  // namespace datacache
