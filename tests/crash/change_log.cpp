#include "tests/crash/change_log.hpp"

#include <algorithm>
#include <array>
#include <fstream>
#include <random>
#include <sstream>
#include <utility>

namespace datacache::testing {
namespace {

constexpr std::size_t sector_bytes = 512;

}  // namespace

void write_image(const DiskImage& image, const std::filesystem::path& folder) {
    std::filesystem::remove_all(folder);
    std::filesystem::create_directory(folder);
    for (const auto& [path, contents] : image) {
        if (path.ends_with('/')) {
            std::filesystem::create_directory(folder / path);
        } else {
            std::ofstream file{folder / path, std::ios::binary};
            file.exceptions(std::ios::failbit | std::ios::badbit);
            file << contents.bytes << std::flush;
            if (contents.trailing_zeros > 0) {
                std::filesystem::resize_file(folder / path, contents.bytes.size() + contents.trailing_zeros);
            }
        }
    }
}

ChangeLog::Node ChangeLog::find(const std::string& path) const {
    Node node = 0;
    std::istringstream names{path};
    for (std::string name; std::getline(names, name, '/');) {
        node = nodes_[node].entries.at(name);
    }
    return node;
}

ChangeLog::Node ChangeLog::create(const std::string& path, bool is_folder) {
    const Node node = nodes_.size();
    nodes_.push_back({.is_folder = is_folder, .first_path = path});
    append(entry_change(Change::Kind::link, path, node));
    return node;
}

void ChangeLog::rename(const std::string& from, const std::string& to) {
    Change unlink = entry_change(Change::Kind::unlink, from);
    unlink.ends_rename = true;
    append(entry_change(Change::Kind::link, to, find(from)));
    append(std::move(unlink));
}

void ChangeLog::remove(const std::string& path) {
    append(entry_change(Change::Kind::unlink, path));
}

void ChangeLog::write(Node file, std::uint64_t offset, std::string bytes) {
    const auto shared = std::make_shared<const std::string>(std::move(bytes));
    append({.kind = Change::Kind::write,
            .node = file,
            .offset = offset,
            .bytes = shared,
            .length = shared->size()});
}

void ChangeLog::resize(Node file, std::uint64_t size) {
    append({.kind = Change::Kind::resize, .node = file, .offset = size});
}

void ChangeLog::sync(Node node) {
    append({.kind = Change::Kind::sync, .node = node});
    for (Change& change : changes_) {
        if (change.node == node) {
            change.durable_from = std::min(change.durable_from, now());
        }
    }
}

void ChangeLog::sync_all() {
    append({.kind = Change::Kind::sync});
    for (Change& change : changes_) {
        change.durable_from = std::min(change.durable_from, now());
    }
}

ChangeLog ChangeLog::after_crash(Moment moment, Survival survival, unsigned seed) const {
    // No moment lies between the two halves of a rename.
    const bool inside_rename = moment < now() && changes_[moment].ends_rename;

    ChangeLog log;
    log.nodes_.clear();
    for (const NodeState& node : nodes_) {
        log.nodes_.push_back({.is_folder = node.is_folder, .first_path = node.first_path});
    }

    std::mt19937_64 random{seed};
    const std::uint64_t keep_percent = 30 + random() % 65;
    bool lucky = false;
    for (Moment i = 0; i < moment + (inside_rename ? 1 : 0); ++i) {
        Change change = changes_[i];
        const bool durable = change.durable_from <= moment;
        change.durable_from = durable || survival != Survival::everything ? 0 : never;

        if (survival == Survival::some) {
            lucky = change.ends_rename ? lucky : random() % 100 < keep_percent;
        } else {
            lucky = survival == Survival::everything || (survival == Survival::names && !change.name.empty());
        }

        if (!durable && !lucky) {
            change.kind = Change::Kind::lost;
        } else if (!durable && survival == Survival::some && change.kind == Change::Kind::write) {
            tear(change, random);
        }
        log.append(std::move(change));
    }
    return log;
}

void ChangeLog::tear(Change& write, std::mt19937_64& random) {
    const std::uint64_t way = random() % 4;
    if (way == 0) {
        write.lost_sectors = random();
    } else if (way == 1) {
        const std::uint64_t stop =
            (write.offset + random() % (write.length + 1)) / sector_bytes * sector_bytes;
        write.length = static_cast<std::size_t>(std::max(stop, write.offset) - write.offset);
    }
}

DiskImage ChangeLog::image() const {
    DiskImage image;
    add_to_image(0, "", image);
    return image;
}

std::string ChangeLog::describe(Moment moment, std::size_t lines) const {
    constexpr std::array verbs{"link", "unlink", "write", "resize", "sync", "lost"};
    std::ostringstream text;
    for (Moment i = moment - std::min(moment, lines); i < moment; ++i) {
        const Change& change = changes_[i];
        text << i << (change.durable_from <= moment ? "   " : " ? ")
             << verbs.at(static_cast<std::size_t>(change.kind)) << ' ' << nodes_[change.node].first_path
             << ' ' << change.name;
        if (change.kind == Change::Kind::write || change.kind == Change::Kind::resize) {
            text << change.offset << '+' << change.length;
        }
        text << '\n';
    }
    return text.str();
}

ChangeLog::Change ChangeLog::entry_change(Change::Kind kind, const std::string& path, Node target) const {
    const std::filesystem::path parsed{path};
    return {.kind = kind, .node = find(parsed.parent_path()), .name = parsed.filename(), .target = target};
}

void ChangeLog::append(Change change) {
    if (change.kind == Change::Kind::link) {
        nodes_[change.node].entries[change.name] = change.target;
    } else if (change.kind == Change::Kind::unlink) {
        nodes_[change.node].entries.erase(change.name);
    }
    changes_.push_back(std::move(change));
}

void ChangeLog::add_to_image(Node folder, const std::string& prefix, DiskImage& image) const {
    for (const auto& [name, node] : nodes_[folder].entries) {
        if (nodes_[node].is_folder) {
            image[prefix + name + '/'];
            add_to_image(node, prefix + name + '/', image);
        } else {
            image[prefix + name] = contents_of(node);
        }
    }
}

FileImage ChangeLog::contents_of(Node file) const {
    std::string contents;
    std::size_t size = 0;
    for (const Change& change : changes_) {
        const auto offset = static_cast<std::size_t>(change.offset);
        if (change.node == file && change.kind == Change::Kind::resize) {
            size = offset;
            contents.resize(std::min(contents.size(), size));
        }
        if (change.node != file || change.kind != Change::Kind::write || change.length == 0) {
            continue;
        }

        const std::size_t end = offset + change.length;
        contents.resize(std::max(contents.size(), end));
        for (std::size_t at = offset; at < end;) {
            const std::size_t sector = at / sector_bytes;
            const std::size_t stop =
                change.lost_sectors == 0 ? end : std::min(end, (sector + 1) * sector_bytes);
            if ((change.lost_sectors >> sector % 64 & 1) == 0) {
                change.bytes->copy(&contents[at], stop - at, at - offset);
            }
            at = stop;
        }
    }
    const std::size_t trailing_zeros = size - std::min(size, contents.size());
    return {std::move(contents), trailing_zeros};
}

}  // namespace datacache::testing
