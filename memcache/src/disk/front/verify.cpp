#include "memcache/src/disk/front/verify.hpp"

#include <string>
#include "memcache/src/disk/log/catalog.hpp"

namespace datacache::disk {
namespace {

class Verifier {
public:
    Verifier(Context& context, Layouts& layouts, const std::function<void(const Damage&)>& report) noexcept
        : context_{&context}, layouts_{&layouts}, report_{&report} {}

    std::uint64_t run() {
        for (const Persistence persistence : all_persistences) {
            context_->directory.for_each_folder(persistence, [&](const Folder& folder) {
                check_files(folder);
                check_segments(*layouts_->common().log_of(folder));
            });
        }
        check_log(blocked_index_path);
        return records_;
    }

private:
    void check_files(const Folder& folder) {
        layouts_->distinct().for_each_name(folder, [&](const std::string& name) {
            Lookup lookup;
            std::optional<Error> error;
            attempt(error, [&] { lookup = layouts_->distinct().read_file(folder, name); });

            if (error) {
                damaged(folder.file(name), nullptr, error->what());
            } else if (lookup.is_found()) {
                check_body(folder.file(name), lookup.record);
            } else if (!lookup.is_absent()) {
                const bool has_header = lookup.record.file != nullptr;
                damaged(folder.file(name), has_header ? &lookup.record.header : nullptr,
                        has_header ? "the file is cut short, or is another item's" : "its header is damaged");
            }
            return true;
        });
    }

    void check_segments(GroupLog& group) {
        for (auto number = group.next(std::nullopt); number; number = group.next(number)) {
            check_log(group.path_of(*number));
        }

        const std::shared_ptr<const SegmentList> list = group.segments();
        for (const CatalogFile& file : list->catalog) {
            std::optional<Error> error;
            attempt(error, [&] { open_catalog_file(group, file).check(); });

            // One that has gone meanwhile was merged into another.
            if (const std::string path = group.path_of(file.name); error && context_->files->status(path)) {
                report(path, "", error->what());
            }
        }
    }

    void check_log(const std::string& path) {
        const std::shared_ptr<File> file = context_->files->open(path, OpenMode::read);
        if (!file) {
            return;
        }
        const std::optional<Manifest> manifest = read_manifest(*file);
        const std::uint64_t size = file->status().size_bytes;
        if (!manifest) {
            report(path, "", "its manifest is damaged");
        } else if (size < manifest->committed) {
            report(path, "", "it is cut short by " + std::to_string(manifest->committed - size) + " bytes");
        } else {
            std::optional<Error> error;
            attempt(error, [&] { LogIndex{file, context_->pages, manifest->runs}.check(); });
            if (error) {
                report(path, "", error->what());
            }
        }

        // What follows may be a write that is under way, or one that a crash interrupted.
        check_records(path, LogWalker{file, manifest_bytes, size}, manifest ? manifest->committed : size);
    }

    void check_records(const std::string& path, LogWalker walker, std::uint64_t committed) {
        const std::shared_ptr<File> blocks =
            path == blocked_index_path ? layouts_->blocked().data().buffered : nullptr;
        while (const std::optional<LogWalker::Step> step = walker.next()) {
            if (step->kind == LogWalker::Step::Kind::damaged && step->position < committed) {
                damaged(path, step->header ? &*step->header : nullptr,
                        "the record at byte " + std::to_string(step->position) +
                            (step->header ? " is cut short" : " has a damaged header"));
            }
            if (step->kind != LogWalker::Step::Kind::live || context_->time.is_leftover(*step->header)) {
                continue;
            }

            StoredRecord record = walker.record_of(*step);
            if (record.header.kind == RecordKind::block) {
                record.file = blocks;
                check_block(record);
            } else if (step->position < committed) {
                check_body(path, record);
            } else if (!failure_of(record)) {
                ++records_;
            }
        }
    }

    void check_block(StoredRecord& record) {
        const std::optional<Error> error =
            record.file ? failure_of(record) : Error{ErrorCode::damaged, "the file is missing"};
        if (!error) {
            ++records_;
            return;
        }

        // Its space may have gone to another item since its header was read.
        const CacheId& id = record.header.info.id;
        const Lookup current = layouts_->blocked().find(id, context_->directory.folder_of(id), Fetch::header);
        if (current.is_found() ? current.record.header.origin == record.header.origin
                               : !current.is_absent()) {
            damaged(blocked_data_path, &record.header, error->what());
        }
    }

    void check_body(const std::string& path, StoredRecord& record) {
        if (const std::optional<Error> error = failure_of(record)) {
            damaged(path, &record.header, error->what());
        } else {
            ++records_;
        }
    }

    std::optional<Error> failure_of(StoredRecord& record) const {
        std::optional<Error> error;
        attempt(error, [&] {
            BodyReader body{record, nullptr};
            if (!body.unseal(context_->data_key())) {
                throw Error{ErrorCode::damaged, "its header fails authentication"};
            }
            body.check();
        });
        return error;
    }

    void damaged(const std::string& path, const RecordHeader* header, const std::string& cause) {
        ++records_;
        const std::optional<CacheId> id =
            header != nullptr ? true_id(context_->data_key(), *header) : std::nullopt;
        report(path, id ? to_string(*id) : "", cause);
    }

    void report(const std::string& path, const std::string& item, const std::string& cause) {
        (*report_)({stored_path(*context_->stored_files, path), item, cause});
    }

    Context* context_;
    Layouts* layouts_;
    const std::function<void(const Damage&)>* report_;
    std::uint64_t records_ = 0;
};

}  // namespace

std::uint64_t verify_records(Context& context, Layouts& layouts,
                             const std::function<void(const Damage&)>& report) {
    return Verifier{context, layouts, report}.run();
}

}  // namespace datacache::disk
