#include "memcache/src/write/batch_writer.hpp"

#include <algorithm>
#include <bit>
#include <cstring>
#include <memory>
#include <new>
#include <utility>

#include "memcache/internal/errors.hpp"
#include "memcache/src/handles/types.hpp"
#include "memcache/src/pool/array_group.hpp"

namespace datacache::detail {
namespace {

/// The first part of the scratch space; the rest is for the store's stream writer.
std::size_t object_space_bytes(const Options& options) noexcept {
    const std::uint64_t bytes = std::clamp<std::uint64_t>(options.memory_limit / 64, 16 << 10, 2 << 20);
    return std::bit_floor(static_cast<std::size_t>(bytes));
}

/// Collects an object's bytes in memory, and turns to a stream if they do not fit.
class ObjectOutput final : public Output {
public:
    ObjectOutput(disk::Store& store, const Batch::Entry& entry, std::span<std::byte> space,
                 std::span<std::byte> stream_scratch) noexcept
        : store_{store}, entry_{entry}, space_{space}, stream_scratch_{stream_scratch} {}

    void write_in_place(std::span<const std::byte> bytes) override {
        if (size_ == 0 && in_place_.empty() && !stream_ && !disk_error_) {
            in_place_ = bytes;
        } else {
            write(bytes);
        }
    }

    void write(std::span<const std::byte> bytes) override {
        if (!in_place_.empty()) {
            collect(std::exchange(in_place_, {}));
        }
        collect(bytes);
    }

    /// A failure of the disk is worth another try, whatever the handler made of it.
    void throw_disk_error() const {
        if (disk_error_) {
            throw Error{*disk_error_};
        }
    }

    [[nodiscard]] disk::RecordWriter* stream() const noexcept { return stream_.get(); }
    [[nodiscard]] std::size_t used_bytes() const noexcept { return size_; }

    /// The whole record, unless it went to a stream. The store only reads it.
    [[nodiscard]] disk::PayloadBuffer record() const noexcept {
        if (in_place_.empty()) {
            return {space_.data(), size_};
        }
        return {const_cast<std::byte*>(in_place_.data()), in_place_.size()};
    }

private:
    void collect(std::span<const std::byte> bytes) {
        if (!stream_ && !disk_error_ && bytes.size() <= space_.size() - size_) {
            std::copy(bytes.begin(), bytes.end(), space_.subspan(size_).begin());
            size_ += bytes.size();
            return;
        }

        try {
            throw_disk_error();
            if (!stream_) {
                open_stream(bytes.size());
            }
            stream_->append(bytes);
        } catch (const Error& error) {
            disk_error_ = error;
            throw;
        }
    }

    void open_stream(std::size_t coming_bytes) {
        disk::RecordInfo info = entry_.info;
        info.payload_bytes = size_ + coming_bytes;
        stream_ = store_.open_writer(std::move(info), entry_.item->type->abilities.layout, stream_scratch_);
        stream_->append(space_.first(size_));
    }

    disk::Store& store_;
    const Batch::Entry& entry_;
    std::span<std::byte> space_;
    std::span<std::byte> stream_scratch_;
    std::size_t size_ = 0;
    std::span<const std::byte> in_place_;
    std::unique_ptr<disk::RecordWriter> stream_;
    std::optional<Error> disk_error_;
};

void fail(Batch::Entry& entry, const Error& error) noexcept {
    entry.error = error;
    entry.permanent_failure = entry.action == Action::write && (error.code() == ErrorCode::too_large ||
                                                                error.code() == ErrorCode::missing_codec);
}

/// An item that was lent is checked before its write, and again after it, since it may change meanwhile.
void fail_changed_items(Batch& batch) {
    for (Batch::Entry& entry : batch.entries) {
        if (entry.action == Action::write && !entry.error && entry.item->has_changed_since_lent()) {
            entry.error = Error{ErrorCode::damaged, to_string(entry.item->id) +
                                                        " was changed through a read-only view, so it is not "
                                                        "stored: change a copy instead"};
            entry.permanent_failure = true;
        }
    }
}

}  // namespace

BatchWriter::~BatchWriter() {
    if (!scratch_.empty()) {
        options_.memory_source->deallocate(scratch_.data(), scratch_.size());
    }
}

std::size_t BatchWriter::scratch_bytes(const disk::Store& store, const Options& options) noexcept {
    return tight_capacity(object_space_bytes(options) + store.writer_scratch_bytes());
}

std::span<std::byte> BatchWriter::scratch() {
    if (scratch_.empty()) {
        const std::size_t bytes = scratch_bytes(store_, options_);
        void* const memory = options_.memory_source->allocate(bytes);
        if (memory == nullptr) {
            throw std::bad_alloc{};
        }
        scratch_ = {static_cast<std::byte*>(memory), bytes};
    }
    return scratch_;
}

void BatchWriter::run(Batch& batch) noexcept {
    try {
        erase_groups(batch);
        erase_items(batch);
        fail_changed_items(batch);
        staged_.reserve(batch.entries.size());
        staged_entries_.reserve(batch.entries.size());
    } catch (...) {
        for (Batch::Entry& entry : batch.entries) {
            entry.error = current_error(ErrorCode::io_error);
        }
    }

    for (Batch::Entry& entry : batch.entries) {
        if (entry.error || entry.action == Action::erase || entry.action == Action::none) {
            continue;
        }
        try {
            if (entry.action == Action::commit) {
                entry.commit->record.commit();
            } else if (entry.item->type->element) {
                stage_array(entry);
            } else {
                stage_object(entry);
            }
        } catch (...) {
            fail(entry, current_error(ErrorCode::io_error));
        }
    }
    write_staged();
    fail_changed_items(batch);
}

void BatchWriter::erase_groups(Batch& batch) {
    for (GroupErasure& erasure : batch.groups) {
        try {
            erasure.erased_records = store_.erase_group(erasure.group);
        } catch (...) {
            erasure.error = current_error(ErrorCode::io_error);

            // The next attempt would erase whatever was written to the group now.
            for (Batch::Entry& entry : batch.entries) {
                if (entry.info.id.group() == erasure.group) {
                    entry.error = erasure.error;
                }
            }
        }
    }
}

void BatchWriter::erase_items(Batch& batch) {
    std::vector<disk::EraseRequest> requests;
    std::vector<Batch::Entry*> entries;
    for (Batch::Entry& entry : batch.entries) {
        if (entry.action == Action::erase && !entry.error) {
            requests.push_back({entry.info.id, std::nullopt});
            entries.push_back(&entry);
        }
    }

    if (!requests.empty()) {
        store_.erase(requests);
    }
    for (std::size_t index = 0; index < requests.size(); ++index) {
        entries[index]->error = std::move(requests[index].error);
    }
}

void BatchWriter::stage_array(Batch::Entry& entry) {
    // A change in place has a sync of its own, so small records are quicker to write again in one batch.
    if (entry.only_amends && entry.item->array_bytes >= MemorySource::large_bytes &&
        store_.set_priority(entry.info)) {
        return;
    }

    // The rest of the last page goes to the device too, and must not carry another item's bytes there.
    const disk::PayloadBuffer buffer{static_cast<std::byte*>(entry.item->data),
                                     tight_capacity(entry.item->array_bytes)};
    std::memset(buffer.data + entry.item->array_bytes, 0, buffer.capacity - entry.item->array_bytes);
    stage(entry, buffer, options_.layout);
}

void BatchWriter::stage_object(Batch::Entry& entry) {
    const std::span<std::byte> space = scratch().last(object_space_bytes(options_));
    if (scratch_used_ > 0 && entry.info.memory_bytes > space.size() - scratch_used_) {
        write_staged();
    }

    const Item& item = *entry.item;
    ObjectOutput out{store_, entry, space.subspan(scratch_used_),
                     scratch().first(store_.writer_scratch_bytes())};
    try {
        item.type->call_handler("write", [&](ItemGroup& group) { group.write_object(item.data, out); });
    } catch (const Error& error) {
        out.throw_disk_error();
        entry.error = Error{error.code(), "cannot write " + to_string(entry.info.id) + ": " + error.what()};
        entry.permanent_failure = error.code() != ErrorCode::out_of_memory;
        return;
    }
    out.throw_disk_error();

    if (disk::RecordWriter* const stream = out.stream()) {
        stream->finish(entry.info.metadata);
        stream->commit();
        return;
    }

    entry.info.payload_bytes = out.record().capacity;
    stage(entry, out.record(), item.type->abilities.layout);
    scratch_used_ += out.used_bytes();
}

void BatchWriter::stage(Batch::Entry& entry, disk::PayloadBuffer buffer, Layout layout) {
    staged_.push_back({std::move(entry.info), buffer, layout});
    staged_entries_.push_back(&entry);
}

void BatchWriter::write_staged() {
    try {
        if (!staged_.empty()) {
            store_.write(staged_);
        }
    } catch (...) {
        for (disk::WriteRequest& request : staged_) {
            request.error = current_error(ErrorCode::io_error);
        }
    }

    for (std::size_t index = 0; index < staged_.size(); ++index) {
        if (staged_[index].error) {
            fail(*staged_entries_[index], *staged_[index].error);
        }
    }
    staged_.clear();
    staged_entries_.clear();
    scratch_used_ = 0;
}

}  // namespace datacache::detail
