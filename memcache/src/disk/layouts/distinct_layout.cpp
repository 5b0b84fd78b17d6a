#include "memcache/src/disk/layouts/distinct_layout.hpp"

#include <vector>

#include "memcache/src/disk/format/body_writer.hpp"
#include "memcache/src/disk/layouts/direct_writes.hpp"
#include "memcache/src/disk/log/log_recovery.hpp"

namespace datacache::disk {

Lookup DistinctLayout::find(const CacheId& id, const Folder& folder, Fetch fetch) {
    Lookup lookup = read_path(folder.file(record_file_name(id.item())), fetch);
    if (lookup.is_found() && lookup.record.header.info.id != id) {
        return {Lookup::Outcome::damaged};
    }
    return lookup;
}

void DistinctLayout::expect(const CacheId& id, const Folder& folder) const {
    if (!context_->groups.may_have_files(folder)) {
        return;
    }
    if (const auto file = context_->files->open(folder.file(record_file_name(id.item())), OpenMode::read)) {
        file->read_ahead(0, page_bytes);
    }
}

Lookup DistinctLayout::read_file(const Folder& folder, const std::string& name) const {
    Lookup lookup = read_path(folder.file(name), Fetch::header);
    const CacheId& id = lookup.record.header.info.id;
    if (lookup.is_found() &&
        (record_file_name(id.item()) != name || context_->directory.folder_of(id).path != folder.path)) {
        lookup.outcome = Lookup::Outcome::damaged;
    }
    return lookup;
}

Lookup DistinctLayout::read_path(const std::string& path, Fetch fetch) const {
    const std::shared_ptr<File> file = context_->files->open(path, OpenMode::read);
    if (!file) {
        return {};
    }

    const std::uint64_t size = file->status().size_bytes;
    const bool is_large = size >= page_bytes + large_body_bytes;
    if (is_large) {
        file->read_ahead(0, page_bytes);  // Left to itself, the kernel would cache the start of the body too.
    }
    Probe probe = probe_header(*file, 0, is_large ? page_bytes : first_read_bytes(fetch, size));
    if (!probe.header) {
        return {Lookup::Outcome::damaged};
    }

    const RecordHeader& header = *probe.header;
    const bool whole =
        header.live && header.kind == RecordKind::item && header.body_offset + header.body_bytes <= size;
    return {whole ? Lookup::Outcome::found : Lookup::Outcome::damaged,
            {.header = std::move(*probe.header),
             .file = file,
             .direct_file = is_large ? file : nullptr,
             .bytes = std::move(probe.bytes)}};
}

void DistinctLayout::write(Changes changes) {
    const std::size_t files_per_commit = context_->file_limit.get();
    for (std::size_t first = 0; first < changes.size(); first += files_per_commit) {
        const Changes some = changes.subspan(first, std::min(changes.size() - first, files_per_commit));
        attempt_for(some, [&] { write_together(some); });
    }
    settle(changes);
}

void DistinctLayout::write_together(Changes changes) {
    std::vector<PartialFile> partials(changes.size());
    const auto each = [&](const auto& step) {
        for (std::size_t i = 0; i < changes.size(); ++i) {
            attempt(changes[i]->error, [&] { step(*changes[i], partials[i]); });
        }
    };

    DirectWrites direct{*context_->files, context_->workspace.get()};
    each([&](Change& change, PartialFile& partial) {
        partial = PartialFile{*context_->files, context_->directory, change.folder->path};
        if (DirectWrites::can_take(*change.write)) {
            RecordHeader header{.info = change.write->info, .origin = context_->time.origin()};
            partial.file()->set_direct(true);
            direct.add_record(header, *partial.file(), change);
        }
    });
    direct.finish();

    std::vector<SyncRequest> syncs;
    each([&](Change& change, PartialFile& partial) {
        if (!DirectWrites::can_take(*change.write)) {
            write_buffered(change, *partial.file());
        }
        if (change.folder->is_durable()) {
            syncs.push_back({partial.file().get(), &change.error});
        }
    });
    sync_together(*context_->files, syncs);

    each([&](Change& change, PartialFile& partial) { publish(partial, change.write->info, *change.folder); });
}

void DistinctLayout::write_buffered(const Change& change, File& file) {
    RecordHeader header{.info = change.write->info, .origin = context_->time.origin()};
    const bool aligned =
        header.info.payload_bytes >= large_body_bytes && header.info.compression == Compression::none;

    Appender out{file, 0, context_->workspace.get()};
    write_record(header, change.payload(), context_->codec.get(), aligned ? page_bytes : 1, out);
    out.flush();
}

void DistinctLayout::publish(PartialFile& partial, const RecordInfo& info, const Folder& folder) {
    FileSystem& files = *context_->files;
    if (const std::string marker = folder.file(expiring_marker_name);
        info.expires_in && !files.status(marker)) {
        static_cast<void>(files.open(marker, OpenMode::create));
    }

    const std::string path = folder.file(record_file_name(info.id.item()));
    const std::optional<platform::FileStatus> old = files.status(path);
    const Usage added = usage_of(file_bytes(partial.file()->status()), 1);
    context_->groups.expect_files(folder);
    partial.rename_to(path);
    context_->groups.add(
        folder, old && old->kind == FileKind::regular ? added - usage_of(file_bytes(*old), 1) : added);
}

std::uint64_t DistinctLayout::replaced_bytes(const Folder& folder, Changes changes) {
    if (!context_->groups.may_have_files(folder)) {
        return 0;
    }
    std::uint64_t bytes = 0;
    for (const Change* change : changes) {
        const auto status = context_->files->status(folder.file(record_file_name(change->id->item())));
        bytes += status && status->kind == FileKind::regular ? file_bytes(*status) : 0;
    }
    return bytes;
}

void DistinctLayout::erase(Changes changes) {
    for_each_folder(changes, [&](const Folder& folder, Changes some) {
        if (context_->groups.may_have_files(folder)) {
            for (Change* change : some) {
                attempt(change->error,
                        [&] { change->erased |= remove(folder, record_file_name(change->id->item())); });
            }
        }
        attempt_for(some, [&] { context_->directory.settle_if_changed(folder.path); });
    });
}

std::uint64_t DistinctLayout::erase_some(const Folder& folder, std::size_t& budget) {
    std::uint64_t erased = 0;
    for_each_name(folder, [&](const std::string& name) {
        erased += remove(folder, name) ? 1U : 0U;
        return --budget != 0;
    });
    context_->directory.settle_if_changed(folder.path);
    return erased;
}

bool DistinctLayout::set_priority(const CacheId& id, const Folder& folder, Priority priority) {
    const std::unique_ptr<File> file =
        find(id, folder, Fetch::header).is_found()
            ? context_->files->open(folder.file(record_file_name(id.item())), OpenMode::update)
            : nullptr;
    if (file) {
        write_priority_mark(*file, 0, priority, folder.is_durable());
        context_->directory.settle_if_changed(folder.path);
    }
    return file != nullptr;
}

bool DistinctLayout::remove(const Folder& folder, const std::string& name) {
    const std::string path = folder.file(name);
    const std::optional<platform::FileStatus> status = context_->files->status(path);
    if (!status || status->kind != FileKind::regular || !context_->files->remove_file(path)) {
        return false;
    }
    context_->directory.changed(folder.path);
    context_->groups.add(folder, -usage_of(file_bytes(*status), 1));
    return true;
}

void DistinctLayout::settle(Changes changes) {
    for_each_folder(changes, [&](const Folder& folder, Changes some) {
        attempt_for(some, [&] { context_->directory.settle(folder.path); });
    });
}

bool DistinctLayout::for_each(const Folder& folder, const RecordVisitor& visit) {
    bool going = true;
    for_each_name(folder, [&](const std::string& name) {
        const Lookup lookup = read_file(folder, name);
        going = !lookup.is_found() || visit(lookup.record.header, file_bytes(lookup.record.file->status()));
        return going;
    });
    return going;
}

Usage DistinctLayout::measure(const Folder& folder) {
    Usage usage;
    for_each_name(folder, [&](const std::string& name) {
        const std::optional<platform::FileStatus> status = context_->files->status(folder.file(name));
        usage += status ? usage_of(file_bytes(*status), 1) : Usage{};
        return true;
    });
    return usage;
}

void DistinctLayout::for_each_name(const Folder& folder,
                                   const std::function<bool(const std::string&)>& visit) const {
    const auto reader = context_->files->list(folder.path);
    while (const auto entry = reader ? reader->next() : std::nullopt) {
        if (entry->kind == FileKind::regular && is_record_file_name(entry->name) && !visit(entry->name)) {
            return;
        }
    }
}

}  // namespace datacache::disk
