#include "memcache/src/disk/log/retirement_notes.hpp"

#include <limits>

namespace datacache::disk {
namespace {

std::string notes_path(const std::string& log_path) {
    return log_path + ".retired";
}

}  // namespace

void write_retirement_notes(Context& context, const std::string& log_path,
                            std::span<const Retirement> retirements) {
    FileSystem& files = *context.files;
    const std::string folder = notes_path(log_path);
    context.directory.changed(parent_path(log_path));
    context.directory.changed(folder);
    files.make_directory(folder);

    for (const Retirement& retirement : retirements) {
        const std::string path = folder + '/' + pair_name({retirement.position, retirement.record});
        if (!retirement.damaged && !files.status(path) && !files.open(path, OpenMode::create)) {
            throw platform::missing_file_error("create", files.root() + '/' + path);
        }
    }
    context.directory.settle(folder);
}

std::vector<Retirement> read_retirement_notes(FileSystem& files, const std::string& log_path) {
    std::vector<Retirement> retirements;
    const auto reader = files.list(notes_path(log_path));
    while (const auto entry = reader ? reader->next() : std::nullopt) {
        if (const auto note = parse_pair_name(entry->name); note && note->first <= max_stored_bytes) {
            retirements.push_back({note->first, note->second});
        }
    }
    return retirements;
}

void remove_retirement_notes(Context& context, const std::string& log_path) {
    if (const std::string folder = notes_path(log_path); context.files->status(folder)) {
        context.directory.settle(parent_path(log_path));
        std::size_t budget = std::numeric_limits<std::size_t>::max();
        context.directory.remove_tree(folder, budget);
    }
}

}  // namespace datacache::disk
