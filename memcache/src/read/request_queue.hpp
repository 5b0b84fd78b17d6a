#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <memory>
#include <mutex>
#include <vector>

#include <datacache/pending.hpp>

#include "memcache/src/table/table.hpp"

namespace datacache::detail {

using Loader = std::function<AnyLoaded()>;

/// One call to `get_async` or `get_or_load_async`. The RequestQueue's lock guards all that is not const.
struct Request {
    enum class Stage : std::uint8_t { queued, running, ended };

    Request(const CacheId& wanted_id, TypeKey wanted_type, Loader load) noexcept
        : id{wanted_id}, type{wanted_type}, loads{load != nullptr}, loader{std::move(load)} {}

    const CacheId id;
    const TypeKey type;
    const bool loads;
    Loader loader;  ///< While the request is running, it belongs to `runner`.

    Stage stage = Stage::queued;
    Urgency urgency = Urgency::normal;
    std::thread::id runner;
    const PendingRead* followed = nullptr;  ///< The read or load whose outcome it will take.
    bool is_absent_from_disk = false;
    bool is_wanted = true;  ///< False once the result has been collected or dropped.

    Completion done;
    AnyRef result;
    std::uint64_t result_bytes = 0;
    Failure failure;
    std::vector<std::function<void()>> callbacks;

    std::shared_ptr<Request> self;  ///< Set while the queue has work to do for it.
    ListHook read_hook;             ///< Among those to read or, once it has ended, those with callbacks due.
    ListHook load_hook;
    TreeHook tree_hook;  ///< Among the open requests or, once it has ended, those that pin a result.
};

/// The requests that have been made without waiting, by urgency. Thread-safe. Only the locks of Workers and
/// Completions are taken under its own.
///
/// The reading thread looks for each request on the disk. One with a loader is also offered to the load
/// threads, and whichever comes first serves it, so that a slow loader never holds up an item that is stored.
/// A request whose id is being read or loaded follows that, and needs no thread.
class RequestQueue {
public:
    using Pointer = std::shared_ptr<Request>;

    /// `reader` is woken to call `take_read`. It and `budget` are not used after `close`.
    RequestQueue(const Options& options, const Budget& budget, Workers& reader, std::shared_ptr<Waits> waits);

    /// The load threads call `run`, which must `finish` the request and must not throw.
    void run_loads_with(std::function<void(Request&)> run);

    /// A `resident` item is the result at once, if there is room for another. Throws Error (closed).
    void submit(const Pointer& request, Urgency urgency, AnyRef resident);

    /// The next request to read, of at least this urgency, or null. It stays queued, and the caller must
    /// `finish` it, `follow` a read with it, or give it back. The caller has `reads` under way already, of
    /// `reading_bytes` in all.
    [[nodiscard]] Pointer take_read(Urgency least, std::uint64_t reading_bytes, std::size_t reads = 0);
    void give_back(Request& request, bool is_absent_from_disk) noexcept;

    /// Ends the request, unless it has ended already. Returns whether it did.
    bool finish(Request& request, AnyRef result, Failure failure = {}) noexcept;

    /// Has the queued requests for its id take the outcome of `read`, if it is still current. Those that the
    /// budget has no room for are left to wait, except `started`, which is given back if it cannot follow.
    void follow(const PendingRead& read, Request* started = nullptr) noexcept;
    void pass_on(const PendingRead& ended) noexcept;

    /// How many requests have not ended.
    [[nodiscard]] const std::atomic<std::size_t>& open_count() const noexcept { return open_count_; }

    /// For when the budget has grown.
    void wake() noexcept;

    // What a Pending does

    /// Returns whether the request was queued. If so, it is now this thread's to run.
    [[nodiscard]] bool claim(Request& request);
    [[nodiscard]] AnyRef collect(Request& request);
    void drop_result(Request& request) noexcept;
    void set_urgency(Request& request, Urgency urgency);
    void on_done(const Pointer& request, std::function<void()> callback);

    /// Ends every request with Error (closed), and refuses new ones.
    void close() noexcept;

    /// Waits for the loaders and callbacks that are running or due.
    void stop_threads() noexcept;
    [[nodiscard]] std::vector<std::thread::id> threads() const;

private:
    struct ById {
        bool operator()(const Request& a, const Request& b) const noexcept {
            return a.id.hash() < b.id.hash();
        }
        bool operator()(const Request& a, const CacheId& b) const noexcept { return a.id.hash() < b.hash(); }
        bool operator()(const CacheId& a, const Request& b) const noexcept { return a.hash() < b.id.hash(); }
    };
    struct ByResult {
        bool operator()(const Request& a, const Request& b) const noexcept {
            return std::less{}(HandleAccess::item(a.result), HandleAccess::item(b.result));
        }
    };

    template <class Predicate>
    [[nodiscard]] Request* find_open(const CacheId& id, const Predicate& is_wanted) noexcept;
    [[nodiscard]] bool has_room(std::uint64_t coming_bytes = 0,
                                std::uint64_t coming_items = 0) const noexcept;
    [[nodiscard]] Pointer take_load();
    [[nodiscard]] AnyRef take_result(Request& request) noexcept;
    void start_running(Request& request) noexcept;
    void enqueue(Request& request) noexcept;
    void wake_threads() noexcept;
    [[nodiscard]] Delay run_callbacks();

    const Budget& budget_;
    const std::uint64_t max_items_;
    const bool has_disk_;
    const std::shared_ptr<Waits> waits_;
    Workers& reader_;
    Workers loaders_;
    Workers callers_{"datacache-done", 1};
    std::atomic<std::size_t> open_count_{0};

    std::mutex mutex_;
    std::array<List<Request, &Request::read_hook>, 3> to_read_;
    std::array<List<Request, &Request::load_hook>, 3> to_load_;
    List<Request, &Request::read_hook> callbacks_due_;
    Tree<Request, &Request::tree_hook, ById> open_;
    Tree<Request, &Request::tree_hook, ByResult> ready_;

    // An item that several ready requests pin counts once.
    std::uint64_t ready_bytes_ = 0;
    std::uint64_t ready_items_ = 0;
    std::uint64_t running_ = 0;
    std::uint64_t last_result_bytes_ = 0;  ///< Each running request is expected to need as much.
    bool closed_ = false;
};

}  // namespace datacache::detail
