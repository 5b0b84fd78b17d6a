#include "bindings/python/src/frames.hpp"

#include <filesystem>
#include <string>
#include <utility>

#ifdef DATACACHE_WITH_REMOTE
#include <datacache/dicomweb.hpp>
#endif

namespace datacache::python {
namespace {

class FileFrames final : public Frames {
public:
    explicit FileFrames(dicom::Stack stack) : stack_{std::move(stack)} {}

    std::size_t size() const noexcept override { return stack_.frames.size(); }
    dicom::StackInfo stack_info() const noexcept override { return stack_.info; }
    CacheId id(std::size_t index) const override { return at(index).id(); }
    dicom::FrameGeometry geometry(std::size_t index) const override { return at(index).geometry(); }
    dicom::FrameInfo info(std::size_t index) const override { return at(index).info(); }
    Sequence sequence() const override { return dicom::frames_of(stack_); }

    AnyRef get(DataCache& cache, std::size_t index) const override {
        try {
            return at(index).get(cache);
        } catch (const Error& error) {
            throw Error{error.code(), at(index).file.path().string() + ": " + error.what()};
        }
    }

    std::optional<dicom::Attribute> attribute(std::size_t index, dicom::Tag tag) const override {
        return at(index).file.attribute(tag, at(index).frame);
    }

    std::optional<dicom::Volume> volume(DataCache& cache) const override {
        return dicom::volume_of(cache, stack_, {.lazy = true});
    }

private:
    [[nodiscard]] const dicom::StackFrame& at(std::size_t index) const { return stack_.frames.at(index); }

    dicom::Stack stack_;
};

/// `Kind` is made from each stack and the `arguments`.
template <class Kind, class Stacks, class... Arguments>
py::list to_frame_stacks(Stacks stacks, const Arguments&... arguments) {
    py::list list;
    for (auto& stack : stacks) {
        list.append(
            std::make_unique<FrameStack>(std::make_shared<const Kind>(std::move(stack), arguments...)));
    }
    return list;
}

py::tuple from_failure(const std::string& source, ErrorCode code, const std::string& cause) {
    return py::make_tuple(to_text(source), to_string(code), to_text(cause));
}

#ifdef DATACACHE_WITH_REMOTE

struct Pacs {
    Pacs(std::shared_ptr<DataCache> owner, const std::string& url, const HttpOptions& http)
        : cache{std::move(owner)}, server{*cache, url, http} {}

    void close() { server.read_through().close(); }

    std::shared_ptr<DataCache> cache;
    Dicomweb server;
};

class WebFrames final : public Frames {
public:
    WebFrames(DicomwebStack stack, std::shared_ptr<Pacs> pacs)
        : stack_{std::move(stack)}, pacs_{std::move(pacs)} {}

    std::size_t size() const noexcept override { return stack_.frames.size(); }
    dicom::StackInfo stack_info() const noexcept override { return stack_.info; }
    CacheId id(std::size_t index) const override { return at(index).id; }
    dicom::FrameGeometry geometry(std::size_t index) const override {
        return pacs_->server.geometry(at(index));
    }
    dicom::FrameInfo info(std::size_t index) const override { return at(index).info(); }
    Sequence sequence() const override { return pacs_->server.frames_of(stack_.frames); }
    std::optional<dicom::Volume> volume(DataCache& /*cache*/) const override { return std::nullopt; }

    AnyRef get(DataCache& /*cache*/, std::size_t index) const override {
        Fetched fetched = pacs_->server.get(at(index));
        if (!fetched && fetched.offline) {
            throw Error{ErrorCode::offline, at(index).url + " is not cached, and its server is offline"};
        }
        if (!fetched) {
            throw Error{ErrorCode::remote_error, "the server no longer has " + at(index).url};
        }
        return std::move(fetched.item);
    }

    std::optional<dicom::Attribute> attribute(std::size_t index, dicom::Tag tag) const override {
        return pacs_->server.attribute(at(index), tag);
    }

private:
    [[nodiscard]] const DicomwebFrame& at(std::size_t index) const { return stack_.frames.at(index); }

    DicomwebStack stack_;
    std::shared_ptr<Pacs> pacs_;
};

py::tuple list_dicomweb(Service<Pacs>& pacs, py::handle url) {
    const std::string resource = to_bytes(url, "url");
    const DicomwebCatalog catalog = pacs.call([&](Pacs& self) { return self.server.list(resource); });
    if (!catalog && catalog.offline) {
        throw Error{ErrorCode::offline, "the server is offline, and the cache has no listing for this URL"};
    }

    py::list series;
    for (const DicomwebSeries& each : catalog.series) {
        series.append(to_frame_stacks<WebFrames>(stacks_of(each), pacs.share()));
    }
    py::list failures;
    for (const DicomwebFailure& failure : catalog.failures) {
        failures.append(from_failure(failure.url, failure.code, failure.cause));
    }
    return py::make_tuple(series, catalog.skipped, failures);
}

#endif

}  // namespace

py::tuple open_dicom_files(Cache& cache, const py::list& paths) {
    const std::vector<std::string> names = to_strings(paths, "a path");
    const std::vector<std::filesystem::path> roots(names.begin(), names.end());
    const dicom::OpenOptions options{
        .on_progress = [](std::size_t, std::size_t) { detail::Interruptible::check(); }};
    const dicom::Catalog catalog =
        cache.call([&](DataCache& self) { return dicom::open_series(roots, self, options); });

    py::list series;
    for (const dicom::Series& each : catalog.series) {
        series.append(to_frame_stacks<FileFrames>(dicom::stacks_of(each)));
    }
    py::list failures;
    for (const dicom::Failure& failure : catalog.failures) {
        failures.append(from_failure(failure.path.string(), failure.code, failure.cause));
    }
    return py::make_tuple(series, catalog.skipped, failures);
}

void bind_dicomweb([[maybe_unused]] py::module_& module) {
#ifdef DATACACHE_WITH_REMOTE
    const auto connect = [](Cache& cache, const py::dict& given) {
        return std::make_unique<Service<Pacs>>(cache.share(), to_bytes(given["url"], "url"),
                                               to_http_options(given));
    };
    py::class_<Service<Pacs>>{module, "Dicomweb"}
        .def(py::init(connect), py::keep_alive<1, 2>{})
        .def("list", list_dicomweb)
        .def("close", &Service<Pacs>::close);
#endif
}

}  // namespace datacache::python
