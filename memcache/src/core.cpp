#include "memcache/src/core.hpp"

#include <optional>
#include <utility>

#include <datacache/datacache.hpp>

#include "memcache/src/disk/shared/sharing.hpp"
#include "memcache/src/option_checks.hpp"
#include "memcache/src/read/read_ahead.hpp"
#include "memcache/src/read/reader.hpp"
#include "memcache/src/write/batch_writer.hpp"

namespace datacache::detail {

Core::Core(Options given)
    : options{complete_options(std::move(given))},
      parts{std::make_shared<SharedParts>(options)},
      trace_file{options.trace_file.empty() ? nullptr : std::make_unique<Trace>(options.trace_file)},
      disk{options, Reclaimer::base_allowance(options.memory_limit), parts->guard_thread},
      prefetcher{
          std::make_shared<Prefetcher>(parts->waits, "datacache-read", ReadAhead::thread_count(options))} {
    try {
        if (disk.exists()) {
            parts->table.attach(*disk.store(), disk.is_writable(),
                                disk.sharing() != nullptr ? &disk.sharing()->changes : nullptr);
        }
        prefetcher->workers().set_step([this] { return ReadAhead::step(*this); });
        requests->run_loads_with([this](Request& request) { run_request(*this, request); });
        guard.start();

        for (const std::shared_ptr<const ObjectHandler>& handler : options.handlers) {
            register_handler(handler);
        }
        if (options.watch_pressure) {
            options.pressure_source->start([this](Pressure level) {
                reclaimer.set_system_pressure(level);
                cursors->wake();
            });
            watching_pressure_ = true;
        }
    } catch (...) {
        stop();
        throw;
    }
}

Core::~Core() {
    stop();
}

void Core::require_open() const {
    parts->fork.require_own_process();
    parts->table.require_open();
}

Core& Core::of(const DataCache& cache) noexcept {
    return *cache.core_;
}

void Core::register_handler(std::shared_ptr<const ObjectHandler> handler) {
    require_open();
    if (std::unique_ptr<Type> type = parts->types.prepare(std::move(handler))) {
        if (type->abilities.persistence && disk.is_writable() && !has_object_scratch_) {
            set_aside_object_scratch();
        }
        const InsideCache inside;
        parts->types.add(std::move(type));
    }
}

void Core::set_aside_object_scratch() {
    const std::size_t bytes = BatchWriter::scratch_bytes(*disk.store(), options);
    Charge charge = *allocator.reserve(bytes);
    if (!has_object_scratch_.exchange(true)) {
        charge.spend(bytes);
        parts->budget.set_aside(bytes);
    }
}

void Core::flush() const {
    require_open();
    parts->table.apply_hits();
    const std::optional<Error> failure = parts->writes.flush();
    const std::optional<Error> loss = parts->writes.take_loss();
    if (failure || loss) {
        throw Error{failure ? *failure : *loss};
    }
    if (trace_file) {
        trace_file->flush();
    }
}

std::optional<Error> Core::close() {
    // Saying first whom it may wait for also keeps each of them from starting to wait for this thread.
    // Another thread that is closing is left out: it waits only for the same threads, and its list may name
    // this one for a lease that has ended since.
    std::vector<std::thread::id> awaited;
    if (closing_thread_ == std::this_thread::get_id()) {
        awaited.push_back(closing_thread_);
    }
    for (const std::vector<std::thread::id>& threads :
         {parts->writer_thread.threads(), parts->guard_thread.threads(), prefetcher->workers().threads(),
          cursors->threads(), disk.leaseholders()}) {
        awaited.insert(awaited.end(), threads.begin(), threads.end());
    }
    const std::atomic<bool> never{false};
    const Waits::Edge edge{*parts->waits, awaited, never, "the cache to close"};

    const std::lock_guard one_at_a_time{closing_mutex_};
    if (stopped_) {
        return std::nullopt;
    }

    closing_thread_ = std::this_thread::get_id();
    requests->close();
    prefetcher->cancel_all();
    std::optional<Error> failure = flush_for_closing();
    stop();
    closing_thread_ = std::thread::id{};
    return failure;
}

std::optional<Error> Core::flush_for_closing() noexcept {
    Table& table = parts->table;
    try {
        // Closing would only delete the records of temporary items.
        table.drop_unwritten(
            [](const Item& item, bool) { return item.id.persistence() == Persistence::temporary; });

        // First while the cache is open, since a handler may call it; then for what came in meanwhile.
        table.apply_hits();
        static_cast<void>(parts->writes.flush());
        table.refuse_calls();
        if (std::optional<Error> failure = parts->writes.flush()) {
            // The new values are given up, so the old ones must not be found after a restart.
            table.drop_unwritten([](const Item&, bool only_amends) { return !only_amends; });
            static_cast<void>(parts->writes.flush());
            return failure;
        }

        std::optional<Error> loss = parts->writes.take_loss();
        if (!loss && trace_file) {
            trace_file->flush();
        }
        return loss;
    } catch (...) {
        return current_error(ErrorCode::io_error);
    }
}

void Core::stop() noexcept {
    if (std::exchange(stopped_, true)) {
        return;
    }

    parts->table.refuse_calls();
    if (watching_pressure_) {
        options.pressure_source->stop();
    }
    requests->close();
    cursors->stop();
    prefetcher->close();
    requests->stop_threads();
    guard.stop();

    parts->table.clear();
    parts->pool.close(parts);
    disk.close();
    disk.events().report();
    parts->source->purge();
}

std::shared_ptr<Waits> waits_of(const DataCache& cache) noexcept {
    return Core::of(cache).parts->waits;
}

}  // namespace datacache::detail
