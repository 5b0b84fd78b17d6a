#include "dicom/src/folder_walk.hpp"

#include <algorithm>
#include <set>

#include "dicom/src/source.hpp"

namespace datacache::dicom {
namespace {

namespace fs = std::filesystem;

class FolderWalk {
public:
    FolderWalk(const fs::path& excluded, std::stop_token stop) : stop_{std::move(stop)} {
        std::error_code absent;
        excluded_ = fs::canonical(excluded, absent);
    }

    void add(const fs::path& named) {
        std::error_code error;
        if (fs::is_directory(named, error)) {
            add_tree(named);
        } else {
            add_file(named, fs::canonical(named.has_parent_path() ? named.parent_path() : ".", error));
        }
    }

    [[nodiscard]] FoundPaths take() { return std::move(found_); }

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
                const ErrorCode code = denied ? ErrorCode::permission_denied : ErrorCode::io_error;
                found_.paths.push_back({folder, Failure{folder, code, error.code().message()}});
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
            throw_if_stopped(stop_);
            std::error_code error;
            if (entry.is_directory(error)) {
                if (!fs::equivalent(entry, excluded_, error)) {
                    subfolders.push_back(entry.path());
                }
            } else if (entry.is_other(error)) {
                ++found_.skipped;
            } else {
                add_file(entry.path(), real_folder);
            }
        }
    }

    void add_file(const fs::path& path, const fs::path& real_folder) {
        if (real_folder.empty() || seen_.insert((real_folder / path.filename()).native()).second) {
            found_.paths.push_back({path});
        }
    }

    std::stop_token stop_;
    fs::path excluded_;
    std::set<std::string> seen_;
    FoundPaths found_;
};

}  // namespace

FoundPaths find_paths(std::span<const fs::path> paths, const fs::path& excluded,
                      const std::stop_token& stop) {
    FolderWalk walk{excluded, stop};
    for (const fs::path& path : paths) {
        walk.add(path);
    }
    return walk.take();
}

}  // namespace datacache::dicom
