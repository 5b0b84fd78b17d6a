#include "memcache/src/read/record_read.hpp"

#include <algorithm>
#include <string>

#include <datacache/datacache.hpp>

#include "memcache/src/changes.hpp"
#include "memcache/src/option_checks.hpp"
#include "memcache/src/pool/array_group.hpp"

namespace datacache {
namespace detail {
namespace {

/// Feeds a handler from a record, and remembers a failure of the disk, which is not the handler's fault.
class RecordInput final : public Input {
public:
    explicit RecordInput(disk::ReadRequest& read) noexcept : read_{read} {}

    void read(std::span<std::byte> out) override {
        if (out.size() > remaining_bytes()) {
            throw Error{ErrorCode::damaged, "it read past the end of the record"};
        }

        try {
            if (!out.empty()) {
                read_.record->read_range(offset_, out, read_.scratch);
            }
        } catch (const Error& error) {
            read_.error = error;
            throw;
        }
        offset_ += out.size();
    }

    [[nodiscard]] std::uint64_t remaining_bytes() const noexcept override {
        return read_.record->info().payload_bytes - offset_;
    }

private:
    disk::ReadRequest& read_;
    std::uint64_t offset_ = 0;
};

std::uint64_t element_count(const Type& type, std::uint64_t bytes) {
    const std::size_t width = element_bytes(*type.element);
    if (bytes % width != 0) {
        throw Error{ErrorCode::damaged, std::to_string(bytes) + " bytes do not make a whole " + type.name};
    }
    return bytes / width;
}

void require_persistence(const Type& type) {
    if (!type.abilities.persistence) {
        throw Error{ErrorCode::unsupported, "the handler \"" + type.name + "\" does not support persistence"};
    }
}

void read_object(AnyOwned& object, Input& in, std::uint32_t version) {
    const Item& item = *HandleAccess::item(object);
    item.type->call_handler("read", [&](ItemGroup& group) { group.read_object(item.data, in, version); });
}

}  // namespace

OwnedRead::OwnedRead(Core& core, std::shared_ptr<PendingRead> read) noexcept
    : core_{core}, read_{std::move(read)} {
    core_.requests->follow(*read_);
}

OwnedRead::~OwnedRead() {
    if (!is_published_) {
        core_.parts->table.end_read(*read_);
    }
    read_->done.complete();
    core_.requests->pass_on(*read_);
}

AnyRef OwnedRead::complete(Admission& admission, AnyOwned& owned, AllocationRequest request) {
    admission.read = read_.get();
    read_->result = publish(core_, admission, owned, request);
    is_published_ = static_cast<bool>(read_->result);
    return read_->result;
}

bool RecordRead::open() {
    opened_ = core_.disk.store()->open(read_->id);
    record = opened_.get();
    if (!opened_) {
        return false;
    }

    admission_ = {.id = info().id,
                  .state = ItemState::stored,
                  .priority = std::min(info().priority, Priority::high),
                  .compression = core_.options.codec ? info().compression : Compression::none,
                  .metadata = make_metadata(info().metadata),
                  .prefetch_job = request_.prefetch_job};
    if (info().expires_in) {
        admission_.deadline = core_.parts->clock->steady() + capped(*info().expires_in);
    }
    return true;
}

bool RecordRead::allocate(TypeKey wanted, WaitPolicy wait) {
    const Type& type = core_.parts->types.of_record(info().id, info().type, wanted);
    require_persistence(type);

    const std::size_t scratch_bytes =
        type.element ? record->whole_scratch_bytes() : record->range_scratch_bytes();
    const auto take_item = [&](AllocationRequest how) {
        item_ = type.element
                    ? core_.allocator.array(*type.element, element_count(type, info().payload_bytes), how)
                    : core_.allocator.object(type, info().memory_bytes, how);
        return static_cast<bool>(item_);
    };
    const auto take_scratch = [&](AllocationRequest how) {
        scratch_ = core_.allocator.array(ElementType::byte, scratch_bytes, how);
        return static_cast<bool>(scratch_);
    };

    AllocationRequest request = request_;
    request.wait = wait;
    if (scratch_bytes == 0) {
        return take_item(request);
    }

    // The scratch comes first: in a full cache, making room for the item would release it from the pool.
    AllocationRequest brief = request;
    brief.wait = std::min(wait, WaitPolicy::for_writes);
    if (take_scratch(brief) && take_item(brief)) {
        return true;
    }

    // Release our buffers before waiting, or two readers could each hold half of what both need.
    scratch_.reset();
    AllocationRequest roomy = request;
    roomy.spare_bytes = size_class(scratch_bytes);
    return wait == WaitPolicy::for_pins && take_item(roomy) && take_scratch(request);
}

bool RecordRead::start(disk::ReadQueue& queue) {
    const Item& item = *HandleAccess::item(item_);
    scratch = scratch_.bytes();
    if (item.type->element) {
        buffer = {static_cast<std::byte*>(item.data), tight_capacity(item.array_bytes)};
        uses_page_cache = item.array_bytes >= MemorySource::large_bytes &&
                          core_.page_cache.is_used_for(read_->id, core_.parts->table.pressure());
        queue.submit(*this);
        return true;
    }

    try {
        RecordInput in{*this};
        read_object(item_, in, info().type_version);
        if (!error && !core_.allocator.measure(item_, request_)) {
            throw Error{ErrorCode::out_of_memory, "no room for " + to_string(info().id)};
        }
    } catch (const Error& thrown) {
        if (!error && thrown.code() == ErrorCode::damaged) {
            core_.parts->table.count(&Stats::damaged);  // The disk counts the damage that it finds itself.
        }
        error = error.value_or(thrown);
    }
    return false;
}

AnyRef RecordRead::finish() {
    scratch_.reset();
    opened_.reset();
    if (error && error->code() != ErrorCode::damaged) {
        throw Error{*error};
    }
    if (error) {
        return {};
    }

    if (request_.prefetch_job == 0) {
        core_.parts->writes.yield_to_reads();
    }
    return read_.complete(admission_, item_, request_);
}

}  // namespace detail

AnyOwned DataCache::read_any(std::string_view type_name, std::uint32_t version, Input& in) {
    const detail::Type& type = core().parts->types.named(type_name);
    detail::require_persistence(type);

    if (type.element) {
        AnyOwned array =
            core_->allocator.array(*type.element, detail::element_count(type, in.remaining_bytes()));
        in.read(array.bytes());
        return array;
    }

    AnyOwned object = core_->allocator.object(type, in.remaining_bytes());
    detail::read_object(object, in, version);
    core_->allocator.measure(object);
    return object;
}

}  // namespace datacache
