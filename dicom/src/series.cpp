// Finds the files under some paths, and sorts them into series.

#include <strings.h>

#include <algorithm>
#include <map>
#include <set>
#include <tuple>

#include <datacache/dicom.hpp>

#include "dicom/internal/stacking.hpp"
#include "dicom/src/file_opener.hpp"

namespace datacache::dicom {
namespace {

namespace fs = std::filesystem;

/// A file that claims to be DICOM and is not has been damaged. macOS leaves "._" companions that only look
/// so.
bool is_named_as_dicom(const fs::path& path) {
    return ::strcasecmp(path.extension().c_str(), ".dcm") == 0 && !path.filename().native().starts_with("._");
}

class FolderWalk {
public:
    FolderWalk(DataCache& cache, Catalog& catalog) : opener_{&cache}, catalog_{catalog} {
        std::error_code absent;
        cache_directory_ = fs::canonical(cache.options().directory, absent);
    }

    void add(const fs::path& named) {
        std::error_code error;
        if (fs::is_directory(named, error)) {
            add_tree(named);
        } else {
            add_file(named, fs::canonical(named.has_parent_path() ? named.parent_path() : ".", error));
        }
    }

    [[nodiscard]] std::vector<File> take_files() { return std::move(files_); }

private:
    void add_tree(const fs::path& root) {
        std::vector<fs::path> pending{root};
        while (!pending.empty()) {
            const fs::path folder = std::move(pending.back());
            pending.pop_back();
            try {
                add_folder(folder, pending);
            } catch (const fs::filesystem_error& error) {
                const bool denied = error.code() == std::errc::permission_denied;
                catalog_.failures.push_back({folder,
                                             denied ? ErrorCode::permission_denied : ErrorCode::io_error,
                                             error.code().message()});
            }
        }
    }

    void add_folder(const fs::path& folder, std::vector<fs::path>& subfolders) {
        const fs::path real_folder = fs::canonical(folder);
        if (!seen_.insert(real_folder.native()).second) {
            return;
        }

        std::vector<fs::directory_entry> entries{fs::directory_iterator{folder}, fs::directory_iterator{}};
        std::sort(entries.begin(), entries.end());
        for (const fs::directory_entry& entry : entries) {
            std::error_code error;
            if (entry.is_directory(error)) {
                if (!fs::equivalent(entry, cache_directory_, error)) {
                    subfolders.push_back(entry.path());
                }
            } else if (entry.is_other(error)) {
                ++catalog_.skipped;
            } else {
                add_file(entry.path(), real_folder);
            }
        }
    }

    void add_file(const fs::path& path, const fs::path& real_folder) {
        if (!real_folder.empty() && !seen_.insert((real_folder / path.filename()).native()).second) {
            return;
        }
        try {
            File file = opener_.open(path);
            if (file.frames() > 0) {
                files_.push_back(std::move(file));
                return;
            }
        } catch (const Error& error) {
            const bool is_foreign = error.code() == ErrorCode::type_mismatch;
            if (!is_foreign || is_named_as_dicom(path)) {
                catalog_.failures.push_back(
                    {path, is_foreign ? ErrorCode::damaged : error.code(), error.what()});
                return;
            }
        }
        ++catalog_.skipped;
    }

    FileOpener opener_;
    Catalog& catalog_;
    fs::path cache_directory_;
    std::set<std::string> seen_;
    std::vector<File> files_;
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
    Catalog catalog;
    FolderWalk walk{cache, catalog};
    for (const fs::path& path : paths) {
        walk.add(path);
    }

    std::map<std::pair<std::string, std::string>, Series> by_uid;
    for (const File& file : walk.take_files()) {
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
