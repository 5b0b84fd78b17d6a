#pragma once

#include <deque>
#include <functional>
#include <memory>
#include <mutex>
#include <utility>

#include <datacache/chunked_array.hpp>
#include <datacache/datacache.hpp>
#ifdef DATACACHE_WITH_REMOTE
#include <datacache/http_source.hpp>
#endif

#include "bindings/python/src/lifetime.hpp"
#include "bindings/python/src/values.hpp"

// The classes of datacache._native that its source files share. The package wraps each for its users.

namespace datacache::python {

/// The latest failures in the background. Python asks for them, rather than being called on our threads.
class ErrorLog {
public:
    void add(const Error& error);
    [[nodiscard]] std::deque<Error> take();

private:
    static constexpr std::size_t capacity = 64;

    std::mutex mutex_;
    std::deque<Error> errors_;
};

class Cache : public Service<DataCache> {
public:
    /// `options.on_error` feeds `errors`.
    Cache(Options options, std::shared_ptr<ErrorLog> errors)
        : Service{std::move(options)}, errors_{std::move(errors)} {}

    [[nodiscard]] ErrorLog& errors() { return *errors_.get(); }

private:
    ProcessBound<std::shared_ptr<ErrorLog>> errors_;
};

/// A Prefetch or a RemotePrefetch.
struct PrefetchControls {
    template <class Job>
    explicit PrefetchControls(Job job)
        : wait{[job]() mutable { return job.wait(); }},
          cancel{[job]() mutable { job.cancel(); }},
          done{[job] { return job.done(); }} {}

    std::function<PrefetchResult()> wait;
    std::function<void()> cancel;
    std::function<bool()> done;
};

using AnyPrefetch = ProcessBound<PrefetchControls>;

/// A ChunkedArray, with the cache that must outlive each of its calls.
struct ArrayInCache {
    ArrayInCache(std::shared_ptr<DataCache> owner, const ChunkedArray& opened)
        : cache{std::move(owner)}, array{opened} {}

    std::shared_ptr<DataCache> cache;
    ChunkedArray array;
};

using Chunked = ProcessBound<ArrayInCache>;

/// From the dictionary that the package's DataCache makes.
[[nodiscard]] Options to_options(const py::dict& given);

#ifdef DATACACHE_WITH_REMOTE
[[nodiscard]] HttpOptions to_http_options(const py::dict& given);
#endif

// Each of these adds what its source file binds, as far as the components that it needs are built.

void bind_configuration(py::module_& module);
void bind_requests(py::module_& module);
void bind_streams(py::module_& module);
void bind_chunked(py::module_& module);
void bind_remote(py::module_& module);
void bind_dicom(py::module_& module);

}  // namespace datacache::python
