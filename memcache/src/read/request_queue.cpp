#include "memcache/src/read/request_queue.hpp"

#include <utility>

namespace datacache::detail {
namespace {

using Stage = Request::Stage;

/// About what the item is charged. The exact figure is under the table's lock.
std::uint64_t pinned_bytes(const AnyRef& result) noexcept {
    const Item& item = *HandleAccess::item(result);
    return item.payload_bytes + 2 * sizeof(Item) + id_heap_bytes(item.id) + result.metadata().size();
}

std::size_t level_of(Urgency urgency) {
    if (urgency > Urgency::high) {
        throw Error{ErrorCode::invalid_argument, "an urgency is low, normal or high"};
    }
    return static_cast<std::size_t>(urgency);
}

}  // namespace

RequestQueue::RequestQueue(const Options& options, const Budget& budget, Workers& reader,
                           std::shared_ptr<Waits> waits)
    : budget_{budget},
      max_items_{options.max_items},
      has_disk_{!options.directory.empty()},
      waits_{std::move(waits)},
      reader_{reader},
      loaders_{"datacache-load", options.load_threads, Workers::OnWake::yield} {
    callers_.set_step([this] { return run_callbacks(); });
}

void RequestQueue::run_loads_with(std::function<void(Request&)> run) {
    loaders_.set_step([this, run = std::move(run)]() -> Delay {
        const Pointer request = take_load();
        if (!request) {
            return std::nullopt;
        }
        run(*request);
        return std::chrono::milliseconds{0};
    });
}

template <class Predicate>
Request* RequestQueue::find_open(const CacheId& id, const Predicate& is_wanted) noexcept {
    for (auto [next, end] = open_.equal_range(id, ById{}); next != end; ++next) {
        if (next->id == id && is_wanted(*next)) {
            return &*next;
        }
    }
    return nullptr;
}

bool RequestQueue::has_room(std::uint64_t coming_bytes, std::uint64_t coming_items) const noexcept {
    return 2 * (ready_bytes_ + coming_bytes) < budget_.capacity_bytes() &&
           2 * (ready_items_ + coming_items) < max_items_;
}

// Queueing

void RequestQueue::submit(const Pointer& request, Urgency urgency, AnyRef resident) {
    static_cast<void>(level_of(urgency));
    if (request->loads) {
        loaders_.start();
    }
    if (has_disk_ || !request->loads) {
        reader_.start();
    }

    std::unique_lock lock{mutex_};
    if (closed_) {
        throw closed_error();
    }
    request->urgency = urgency;
    request->is_absent_from_disk = request->loads && !has_disk_;
    request->self = request;
    open_.insert(*request);
    ++open_count_;

    if (resident && has_room()) {
        lock.unlock();
        finish(*request, std::move(resident));
    } else {
        enqueue(*request);
    }
}

void RequestQueue::enqueue(Request& request) noexcept {
    const auto level = static_cast<std::size_t>(request.urgency);
    if (!request.is_absent_from_disk && !request.read_hook.is_linked()) {
        to_read_[level].push_back(request);
    }
    if (request.loads && !request.load_hook.is_linked()) {
        to_load_[level].push_back(request);
    }
    wake_threads();
}

void RequestQueue::wake() noexcept {
    const std::lock_guard lock{mutex_};
    wake_threads();
}

void RequestQueue::wake_threads() noexcept {
    if (closed_ || !has_room()) {
        return;
    }

    const auto has_any = [](const auto& lists) {
        return !lists[0].empty() || !lists[1].empty() || !lists[2].empty();
    };
    if (has_any(to_read_)) {
        reader_.wake();
    }
    if (has_any(to_load_)) {
        loaders_.wake();
    }
}

void RequestQueue::set_urgency(Request& request, Urgency urgency) {
    const std::size_t level = level_of(urgency);
    const std::lock_guard lock{mutex_};
    if (request.stage != Stage::queued) {
        return;
    }

    request.urgency = urgency;
    if (request.read_hook.is_linked()) {
        request.read_hook.unlink();
        to_read_[level].push_back(request);
    }
    if (request.load_hook.is_linked()) {
        request.load_hook.unlink();
        to_load_[level].push_back(request);
    }
}

// Starting

RequestQueue::Pointer RequestQueue::take_read(Urgency least, std::uint64_t reading_bytes, std::size_t reads) {
    const std::lock_guard lock{mutex_};
    for (std::size_t level = to_read_.size(); level-- > static_cast<std::size_t>(least);) {
        if (!to_read_[level].empty() && has_room(reading_bytes, reads)) {
            Request& request = to_read_[level].front();
            request.read_hook.unlink();
            return request.self;
        }
    }
    return nullptr;
}

void RequestQueue::give_back(Request& request, bool is_absent_from_disk) noexcept {
    if (const std::lock_guard lock{mutex_}; request.stage == Stage::queued) {
        request.followed = nullptr;
        request.is_absent_from_disk = is_absent_from_disk;
        enqueue(request);
    }
}

RequestQueue::Pointer RequestQueue::take_load() {
    const auto is_loading = [](const Request& other) { return other.stage == Stage::running && other.loads; };

    const std::lock_guard lock{mutex_};
    for (std::size_t level = to_load_.size(); level-- > 0;) {
        while (!to_load_[level].empty() && has_room(running_ * last_result_bytes_, running_)) {
            // A second thread for one id would only wait for the first. `finish` queues the request again.
            Request& request = to_load_[level].front();
            request.load_hook.unlink();
            if (find_open(request.id, is_loading) == nullptr) {
                start_running(request);
                wake_threads();
                return request.self;
            }
        }
    }
    return nullptr;
}

bool RequestQueue::claim(Request& request) {
    const std::lock_guard lock{mutex_};
    if (request.stage != Stage::queued) {
        return false;
    }
    start_running(request);
    return true;
}

void RequestQueue::start_running(Request& request) noexcept {
    request.read_hook.unlink();
    request.load_hook.unlink();
    request.followed = nullptr;
    request.stage = Stage::running;
    request.runner = std::this_thread::get_id();
    ++running_;
}

// Following a read or a load

void RequestQueue::follow(const PendingRead& read, Request* started) noexcept {
    if (open_count_ == 0) {
        return;
    }

    // `pass_on` comes after the read has stopped being current, so it finds whatever is attached here.
    const std::lock_guard lock{mutex_};
    static_cast<void>(find_open(read.id, [&](Request& request) {
        const bool can_follow = request.stage == Stage::queued && (request.loads || !read.is_load);
        if (can_follow && read.is_current && (&request == started || has_room())) {
            request.followed = &read;
            request.read_hook.unlink();
            if (read.is_load) {
                request.load_hook.unlink();
            }
        } else if (&request == started && request.stage == Stage::queued) {
            enqueue(request);
        }
        return false;
    }));
}

void RequestQueue::pass_on(const PendingRead& ended) noexcept {
    while (open_count_ > 0) {
        std::unique_lock lock{mutex_};
        Request* const found =
            find_open(ended.id, [&](const Request& open) { return open.followed == &ended; });
        if (found == nullptr) {
            return;
        }

        // A read's failure may have been its own, such as asking for another type.
        const Pointer request = found->self;
        request->followed = nullptr;
        if (ended.result || (ended.is_load && !ended.gave_way)) {
            lock.unlock();
            finish(*request, ended.result, ended.failure);
        } else {
            enqueue(*request);
        }
    }
}

// Ending

bool RequestQueue::finish(Request& request, AnyRef result, Failure failure) noexcept {
    Pointer self;  // These two, and an unwanted result, are destroyed once the lock is released.
    Loader loader;
    const std::lock_guard lock{mutex_};
    if (request.stage == Stage::ended) {
        return false;
    }

    if (std::exchange(request.stage, Stage::ended) == Stage::running) {
        --running_;
    } else {
        loader.swap(request.loader);
    }
    request.read_hook.unlink();
    request.load_hook.unlink();
    open_.erase(open_.iterator_to(request));
    --open_count_;

    request.failure = std::move(failure);
    if (result && request.is_wanted) {
        request.result = std::move(result);
        last_result_bytes_ = pinned_bytes(request.result);
        const auto same_item = ready_.find(request);
        const bool is_first = same_item == ready_.end();
        request.result_bytes = is_first ? last_result_bytes_ : same_item->result_bytes;
        ready_bytes_ += is_first ? request.result_bytes : 0;
        ready_items_ += is_first ? 1U : 0U;
        ready_.insert(request);
    }
    request.done.complete();

    if (request.callbacks.empty()) {
        self = std::move(request.self);
    } else {
        callbacks_due_.push_back(request);
        callers_.wake();
    }

    const auto was_passed_over = [](const Request& other) {
        return other.stage == Stage::queued && other.loads && !other.load_hook.is_linked() && !other.followed;
    };
    if (Request* const next = find_open(request.id, was_passed_over)) {
        enqueue(*next);
    }
    wake_threads();
    return true;
}

AnyRef RequestQueue::take_result(Request& request) noexcept {
    request.is_wanted = false;
    if (request.result) {
        ready_.erase(ready_.iterator_to(request));
        if (ready_.find(request) == ready_.end()) {
            ready_bytes_ -= request.result_bytes;
            --ready_items_;
        }
        wake_threads();
    }
    return std::move(request.result);
}

AnyRef RequestQueue::collect(Request& request) {
    std::unique_lock lock{mutex_};
    const std::thread::id runner = request.runner;
    lock.unlock();
    request.done.wait(*waits_, {&runner, 1}, "the request");
    request.failure.rethrow();

    lock.lock();
    if (request.is_wanted && !request.result) {
        return {};
    }
    AnyRef result = take_result(request);
    lock.unlock();
    if (!result) {
        throw Error{ErrorCode::invalid_argument, to_string(request.id) + " has been collected already"};
    }
    return result;
}

void RequestQueue::drop_result(Request& request) noexcept {
    AnyRef dropped_after_unlocking;
    const std::lock_guard lock{mutex_};
    dropped_after_unlocking = take_result(request);
}

void RequestQueue::on_done(const Pointer& request, std::function<void()> callback) {
    if (!request->done.is_complete()) {
        callers_.start();
    }
    if (const std::lock_guard lock{mutex_}; request->stage != Stage::ended) {
        const InsideCache inside;
        request->callbacks.push_back(std::move(callback));
        return;
    }
    call_quietly(callback);
}

Delay RequestQueue::run_callbacks() {
    std::unique_lock lock{mutex_};
    if (callbacks_due_.empty()) {
        return std::nullopt;
    }
    const Pointer request = std::move(callbacks_due_.front().self);
    callbacks_due_.pop_front();
    lock.unlock();

    for (const std::function<void()>& callback : std::exchange(request->callbacks, {})) {
        call_quietly(callback);
    }
    return std::chrono::milliseconds{0};
}

void RequestQueue::close() noexcept {
    while (true) {
        std::unique_lock lock{mutex_};
        closed_ = true;
        if (open_.empty()) {
            return;
        }
        const Pointer request = open_.begin()->self;
        lock.unlock();
        finish(*request, {}, Failure::of(ErrorCode::closed, "the cache is closed"));
    }
}

void RequestQueue::stop_threads() noexcept {
    loaders_.stop();
    callers_.stop();
}

std::vector<std::thread::id> RequestQueue::threads() const {
    std::vector<std::thread::id> all = loaders_.threads();
    for (const std::thread::id caller : callers_.threads()) {
        all.push_back(caller);
    }
    return all;
}

}  // namespace datacache::detail
