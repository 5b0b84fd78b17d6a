#include "memcache/src/core.hpp"

#include <optional>
#include <utility>

#include <datacache/datacache.hpp>

#include "memcache/src/batch_writer.hpp"
#include "memcache/src/option_checks.hpp"

namespace datacache::detail {

Core::Core(Options given)
    : options{complete_options(std::move(given))},
      memory{std::make_shared<Memory>(options)},
      trace{options.trace_file.empty() ? nullptr : std::make_unique<Trace>(options.trace_file)},
      disk{options, Reclaimer::base_allowance(options.memory_limit), memory->work} {
    try {
        {
            const Lock lock{*memory};
            memory->group_use.set_store(disk.is_writable() ? disk.store() : nullptr);
        }
        for (const std::shared_ptr<const ObjectHandler>& handler : options.handlers) {
            register_handler(handler);
        }
        if (options.watch_pressure) {
            options.pressure_source->start([this](Pressure level) { reclaimer.set_system_pressure(level); });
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
    const Lock lock{*memory};
    memory->require_open();
}

Core& Core::of(const DataCache& cache) noexcept {
    return *cache.core_;
}

void Core::register_handler(std::shared_ptr<const ObjectHandler> handler) {
    require_open();
    if (std::unique_ptr<Type> type = memory->types.prepare(std::move(handler))) {
        if (type->abilities.persistence && disk.is_writable()) {
            set_aside_object_scratch();
        }
        const InsideCache inside;
        memory->types.add(std::move(type));
    }
}

void Core::set_aside_object_scratch() {
    const std::size_t bytes = BatchWriter::scratch_bytes(*disk.store(), options);

    Lock lock{*memory};
    if (!has_object_scratch_) {
        allocator.make_room(lock, {.bytes = bytes});
    }
    if (!std::exchange(has_object_scratch_, true)) {
        memory->budget.set_aside(memory->budget.set_aside_bytes() + bytes);
    }
}

void Core::flush() const {
    {
        Lock lock{*memory};
        memory->require_open();
        const std::optional<Error> failure = lock.flush();
        const std::optional<Error> loss = memory->writes.take_loss();
        if (failure || loss) {
            throw Error{failure ? *failure : *loss};
        }
    }
    if (trace) {
        trace->flush();
    }
}

bool Core::would_deadlock_closing() {
    if (const Lock lock{*memory}; !memory->can_await_writes()) {
        return true;
    }
    return closing_thread_ == std::this_thread::get_id() || prefetcher.waits_for_this_thread() ||
           disk.is_leased_by_this_thread();
}

void Core::close() {
    if (would_deadlock_closing()) {
        throw Error{ErrorCode::would_deadlock, "cannot close the cache from inside a call that it is making"};
    }

    const std::lock_guard one_at_a_time{closing_mutex_};
    if (stopped_) {
        return;
    }

    closing_thread_ = std::this_thread::get_id();
    prefetcher.stop();
    publisher.drop_unwritten_temporaries();

    std::optional<Error> failure;
    {
        // First while the cache is open, since a handler may call it; then for what came in meanwhile.
        Lock lock{*memory};
        static_cast<void>(lock.flush());
        memory->closed = true;
        memory->room_changed.notify_all();
        failure = lock.flush();
        failure = failure ? failure : memory->writes.take_loss();
    }

    stop();
    closing_thread_ = std::thread::id{};
    if (failure) {
        throw Error{*failure};
    }
    if (trace) {
        trace->flush();
    }
}

void Core::stop() noexcept {
    if (std::exchange(stopped_, true)) {
        return;
    }

    if (watching_pressure_) {
        options.pressure_source->stop();
    }
    prefetcher.stop();
    guard.stop();
    {
        const Lock lock{*memory};
        memory->closed = true;
        memory->residents.apply_hits();
        memory->group_use.set_store(nullptr);
        memory->writes.abandon();
        memory->pool.set_open(false);
        memory->residents.index().for_each([this](Item& item) { memory->residents.retire(item); });
        memory->self = memory;
    }
    disk.close();
    memory->source->purge();
}

std::shared_ptr<Waits> waits_of(const DataCache& cache) noexcept {
    return Core::of(cache).memory->waits;
}

}  // namespace datacache::detail
