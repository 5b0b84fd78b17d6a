// A cache's options: from the package's keywords, and from the configuration.

#include <variant>

#include <datacache/nd_array.hpp>
#include <datacache/string_handler.hpp>
#ifdef DATACACHE_WITH_BLOSC
#include <datacache/blosc.hpp>
#endif
#ifdef DATACACHE_WITH_CIPHER
#include <datacache/cipher.hpp>
#endif
#ifdef DATACACHE_WITH_CONFIG
#include <datacache/config.hpp>
#endif

#include "bindings/python/src/module.hpp"

namespace datacache::python {

Options to_options(const py::dict& given) {
    Options options;
    read_option(given, "directory", options.directory);
    read_option(given, "memory_limit", options.memory_limit);
    read_option(given, "disk_quota", options.disk_quota);
    read_option(given, "memory_fraction", options.memory_fraction);
    read_option(given, "memory_high_mark", options.memory_high_mark);
    read_option(given, "memory_low_mark", options.memory_low_mark);
    read_option(given, "max_items", options.max_items);
    read_option(given, "allocation_timeout", options.allocation_timeout);
    read_option(given, "pool_idle_time", options.pool_idle_time);
    read_option(given, "keep_footprint_small", options.keep_footprint_small);
    read_option(given, "watch_pressure", options.watch_pressure);
    read_option(given, "min_free_disk", options.min_free_disk);
    read_option(given, "disk_high_mark", options.disk_high_mark);
    read_option(given, "disk_low_mark", options.disk_low_mark);
    read_option(given, "read_only", options.read_only);
    read_option(given, "blocked_file_size", options.blocked_file_size);
    read_option(given, "trace_file", options.trace_file);
    read_option(given, "load_threads", options.load_threads);
    read_option(given, "io_threads", options.io_threads);
    read_option(given, "shared", options.shared);
    read_option(given, "shared_timeout", options.shared_timeout);
    read_option(given, "retention", options.retention);

    options.eviction = static_cast<Eviction>(
        to_choice(given["eviction"], "eviction", {"lru", "fifo", "lfu", "size", "none", "adaptive"}));
    options.io = static_cast<Io>(to_choice(given["io"], "io", {"automatic", "uring", "portable"}));
    options.page_cache =
        static_cast<PageCache>(to_choice(given["page_cache"], "page_cache", {"automatic", "use", "bypass"}));
    options.layout = static_cast<Layout>(
        to_choice(given["layout"], "layout", {"automatic", "distinct", "common", "blocked"}));
    options.compression =
        static_cast<Compression>(to_choice(given["compression"], "compression", {"none", "lz4", "zstd"}));

    if (const py::object key = given["key"]; !key.is_none()) {
#ifdef DATACACHE_WITH_CIPHER
        options.cipher = make_cipher(Buffer{key, PyBUF_SIMPLE}.bytes());
#else
        throw Error{ErrorCode::unsupported, "a key needs datacache::cipher, which this build lacks"};
#endif
    }

    options.handlers = {nd_array_handler(), string_handler()};
#ifdef DATACACHE_WITH_BLOSC
    options.codec = blosc_codec();
#endif
    return options;
}

void bind_configuration([[maybe_unused]] py::module_& module) {
#ifdef DATACACHE_WITH_CONFIG
    // The options that the file or a variable sets.
    module.def("load_configuration", [](py::handle file) {
        const auto convert = []<class T>(const T& value) -> py::object {
            if constexpr (std::is_same_v<T, std::string>) {
                return to_text(value);
            } else if constexpr (std::is_arithmetic_v<T>) {
                return py::cast(value);
            } else {
                return to_texts(value);
            }
        };

        py::dict options;
        for (const ConfigValue& option : load_configuration({.file = to_bytes(file, "file")}).values) {
            if (option.origin != "default") {
                options[option.key.c_str()] = std::visit(convert, option.value);
            }
        }
        return options;
    });
#endif
}

}  // namespace datacache::python
