#pragma once

#include <filesystem>
#include <memory>
#include <vector>

#include <datacache/export.hpp>
#include <datacache/item_group.hpp>

namespace datacache {

class DataCache;

/// Loads the handlers of a shared library that uses DATACACHE_PLUGIN. The library stays loaded while any of
/// them lives, and so while any of their objects does. A relative path, a bare file name included, starts
/// at the current folder: nothing is searched for.
///
/// Throws Error (bad_plugin). A file that is not a plug-in, or whose ABI differs, is refused before any of
/// its code runs. Any other runs with all the rights of the program.
[[nodiscard]] DATACACHE_API std::vector<std::shared_ptr<const ObjectHandler>> load_plugin(
    const std::filesystem::path& path);

/// Loads the handlers, and registers each with the cache.
DATACACHE_API void load_plugin(DataCache& cache, const std::filesystem::path& path);

}  // namespace datacache

#if defined(_LIBCPP_ABI_VERSION) && _LIBCPP_ABI_VERSION == 1
#define DATACACHE_STANDARD_LIBRARY_ABI "libc++ 1"
#elif defined(_LIBCPP_ABI_VERSION)
#define DATACACHE_STANDARD_LIBRARY_ABI "libc++ 2"
#elif !_GLIBCXX_USE_CXX11_ABI
#define DATACACHE_STANDARD_LIBRARY_ABI "libstdc++ with old strings"
#elif defined(_GLIBCXX_DEBUG)
#define DATACACHE_STANDARD_LIBRARY_ABI "libstdc++ with debug containers"
#else
#define DATACACHE_STANDARD_LIBRARY_ABI "libstdc++"
#endif

/// What a plug-in and its host must agree on. The number rises with any change to the layout or the virtual
/// functions of a class that they share.
#define DATACACHE_PLUGIN_ABI "version 1, " DATACACHE_STANDARD_LIBRARY_ABI

/// Records an ABI in an ELF note, where the host can read it without loading the library.
#define DATACACHE_PLUGIN_NOTE(abi)                     \
    asm(".pushsection .note.datacache, \"a\", %note\n" \
        ".balign 4\n"                                  \
        ".long 10, 2f - 1f, 1\n"                       \
        ".asciz \"datacache\"\n"                       \
        ".balign 4\n"                                  \
        "1: .ascii \"" abi                             \
        "\"\n"                                         \
        "2: .balign 4\n"                               \
        ".popsection")

/// Makes a shared library a plug-in. Use it once, outside any namespace, with one or more handlers:
///
///     DATACACHE_PLUGIN(datacache::make_handler<MeshGroup>("example.mesh", 1))
#define DATACACHE_PLUGIN(...)                                                       \
    DATACACHE_PLUGIN_NOTE(DATACACHE_PLUGIN_ABI);                                    \
    extern "C" DATACACHE_API void datacache_plugin_handlers(                        \
        std::vector<std::shared_ptr<const ::datacache::ObjectHandler>>* handlers) { \
        *handlers = {__VA_ARGS__};                                                  \
    }
