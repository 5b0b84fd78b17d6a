// Opens many files at once, and sorts them into series and stacks.

#include <strings.h>

#include <algorithm>
#include <atomic>
#include <map>
#include <thread>
#include <tuple>
#include <utility>

#include <datacache/dicom.hpp>

#include "dicom/internal/stacking.hpp"
#include "dicom/src/file_opener.hpp"
#include "dicom/src/folder_walk.hpp"
#include "platform/internal/process.hpp"

namespace datacache::dicom {
namespace {

namespace fs = std::filesystem;

/// A file that claims to be DICOM and is not has been damaged. macOS leaves "._" companions that only look
/// so.
bool is_named_as_dicom(const fs::path& path) {
    return ::strcasecmp(path.extension().c_str(), ".dcm") == 0 && !path.filename().native().starts_with("._");
}

/// Opens files on several threads, of which the caller's is one.
class ParallelOpen {
public:
    ParallelOpen(std::vector<FoundPath> paths, DataCache& cache, const OpenOptions& options)
        : paths_{std::move(paths)},
          files_(paths_.size()),
          options_{options},
          opener_{&cache, stop_.get_token()} {}

    /// Returns the files that have frames, and tells `catalog` of the others.
    std::vector<File> run(Catalog& catalog) {
        open_all();
        std::vector<File> files;
        for (std::size_t i = 0; i < paths_.size(); ++i) {
            if (paths_[i].failure) {
                catalog.failures.push_back(std::move(*paths_[i].failure));
            } else if (files_[i] && files_[i]->frames() > 0) {
                files.push_back(std::move(*files_[i]));
            } else {
                ++catalog.skipped;
            }
        }
        return files;
    }

private:
    void open_all() {
        const std::stop_callback pass_on{options_.stop, [this] { stop_.request_stop(); }};
        report();

        const std::size_t wanted = options_.threads != 0 ? options_.threads : platform::usable_cores();
        const std::size_t threads = std::min(wanted, paths_.size());
        std::vector<std::thread> helpers;
        helpers.reserve(threads);
        try {
            while (helpers.size() + 1 < threads) {
                helpers.push_back(platform::start_thread("datacache-dicom", [this] { work(false); }));
            }
        } catch (const std::exception&) {
            // Those that have started will do the work.
        }
        work(true);
        for (std::thread& helper : helpers) {
            helper.join();
        }

        if (error_) {
            std::rethrow_exception(error_);
        }
        throw_if_stopped(options_.stop);
        report();
    }

    void work(bool reports) noexcept {
        try {
            for (std::size_t index = next_++; index < paths_.size() && !stop_.stop_requested();
                 index = next_++) {
                open(paths_[index], files_[index]);
                ++done_;
                if (reports && !stop_.stop_requested()) {
                    report();
                }
            }
        } catch (...) {
            // Only one request succeeds, so only one thread writes.
            if (stop_.request_stop()) {
                error_ = std::current_exception();
            }
        }
    }

    void open(FoundPath& found, std::optional<File>& file) const {
        try {
            if (!found.failure) {
                file = opener_.open(found.path);
            }
        } catch (const Error& error) {
            const bool is_foreign = error.code() == ErrorCode::type_mismatch;
            if (!is_foreign || is_named_as_dicom(found.path)) {
                found.failure =
                    Failure{found.path, is_foreign ? ErrorCode::damaged : error.code(), error.what()};
            }
        }
    }

    void report() {
        const std::size_t done = done_;
        if (options_.on_progress && std::exchange(reported_, done) != done) {
            options_.on_progress(done, paths_.size());
        }
    }

    // A thread touches only the entries whose index it has taken.
    std::vector<FoundPath> paths_;
    std::vector<std::optional<File>> files_;

    const OpenOptions& options_;
    std::stop_source stop_;
    FileOpener opener_;
    std::atomic<std::size_t> next_ = 0;
    std::atomic<std::size_t> done_ = 0;
    std::size_t reported_ = SIZE_MAX;
    std::exception_ptr error_;
};

std::vector<const Description*> descriptions_of(const std::vector<File>& files) {
    std::vector<const Description*> descriptions;
    descriptions.reserve(files.size());
    for (const File& file : files) {
        descriptions.push_back(&FileOpener::description_of(file));
    }
    return descriptions;
}

void sort_slices(std::vector<File>& files) {
    std::ranges::sort(files, {}, &File::path);
    std::vector<File> sorted;
    sorted.reserve(files.size());
    for (const std::size_t index : order_instances(descriptions_of(files))) {
        sorted.push_back(files[index]);
    }
    files = std::move(sorted);
}

}  // namespace

Catalog open_series(std::span<const std::filesystem::path> paths, DataCache& cache) {
    return open_series(paths, cache, {});
}

Catalog open_series(std::span<const std::filesystem::path> paths, DataCache& cache,
                    const OpenOptions& options) {
    FoundPaths found = find_paths(paths, cache.options().directory, options.stop);
    Catalog catalog{.skipped = found.skipped};
    const std::vector<File> files = ParallelOpen{std::move(found.paths), cache, options}.run(catalog);

    std::map<std::pair<std::string, std::string>, Series> by_uid;
    for (const File& file : files) {
        by_uid[{file.study_uid(), file.series_uid()}].files.push_back(file);
    }
    for (auto& [uids, series] : by_uid) {
        sort_slices(series.files);
        catalog.series.push_back(std::move(series));
    }
    std::ranges::sort(catalog.series, {}, [](const Series& series) {
        const InstanceInfo& first = FileOpener::description_of(series.files.front()).instance;
        return std::tuple<std::string_view, std::int32_t, std::string_view>{
            first.study_uid, first.series_number.value_or(0), first.series_uid};
    });
    return catalog;
}

std::vector<Stack> stacks_of(const Series& series) {
    std::vector<Stack> stacks;
    for (const IndexedStack& found : find_stacks(descriptions_of(series.files))) {
        Stack& stack = stacks.emplace_back(Stack{.info = found.info});
        stack.frames.reserve(found.frames.size());
        for (const FrameIndex& index : found.frames) {
            stack.frames.push_back({series.files[index.instance], index.frame});
        }
    }
    return stacks;
}

}  // namespace datacache::dicom
