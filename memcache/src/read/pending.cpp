// DataCache's asynchronous calls, and the Pending that they return.

#include <datacache/datacache.hpp>

#include "memcache/src/read/reader.hpp"

namespace datacache {
namespace detail {

/// What the copies of a Pending share.
class RequestHandle {
public:
    RequestHandle(const std::shared_ptr<Core>& owner, RequestQueue::Pointer asked) noexcept
        : fork{owner->parts->fork}, core{owner}, queue{owner->requests}, request{std::move(asked)} {}

    ~RequestHandle() {
        if (fork.is_inherited()) {
            request->self = request;  // It may be linked in the queue, which the child must not touch.
        } else {
            queue->drop_result(*request);
        }
    }

    RequestHandle(const RequestHandle&) = delete;
    RequestHandle& operator=(const RequestHandle&) = delete;

    const ForkCheck fork;
    const std::weak_ptr<Core> core;
    const std::shared_ptr<RequestQueue> queue;
    const RequestQueue::Pointer request;
};

}  // namespace detail

AnyPending DataCache::request(const CacheId& id, detail::TypeKey type, std::function<AnyLoaded()> loader,
                              Urgency urgency) {
    detail::Table& table = core().parts->table;
    core_->trace(id);
    const auto request = std::make_shared<detail::Request>(id, type, std::move(loader));
    AnyPending pending{std::make_shared<detail::RequestHandle>(core_, request)};

    AnyRef resident = table.hit(id);
    const std::shared_ptr<detail::PendingRead> under_way = resident ? nullptr : table.locate(id).read;
    core_->requests->submit(request, urgency, std::move(resident));
    if (under_way) {
        core_->requests->follow(*under_way);
    }
    return pending;
}

bool AnyPending::ready() const noexcept {
    return !handle_ || handle_->request->done.is_complete() || handle_->fork.is_inherited();
}

AnyRef AnyPending::get() {
    if (!handle_) {
        return {};
    }

    // A request that is queued has an open cache, which the pointer keeps alive while this thread runs it.
    handle_->fork.require_own_process();
    if (const auto core = handle_->core.lock(); core && handle_->queue->claim(*handle_->request)) {
        run_request(*core, *handle_->request);
    }
    return handle_->queue->collect(*handle_->request);
}

bool AnyPending::cancel() noexcept {
    return !ready() &&
           handle_->queue->finish(*handle_->request, {},
                                  detail::Failure::of(ErrorCode::cancelled, "the request was cancelled"));
}

void AnyPending::set_urgency(Urgency urgency) {
    if (handle_) {
        handle_->fork.require_own_process();
        handle_->queue->set_urgency(*handle_->request, urgency);
    }
}

void AnyPending::on_done(std::function<void()> callback) {
    if (handle_) {
        handle_->fork.require_own_process();
        handle_->queue->on_done(handle_->request, std::move(callback));
    } else {
        detail::call_quietly(callback);
    }
}

}  // namespace datacache
