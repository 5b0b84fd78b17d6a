// The C functions that ask for an array without waiting.

#include <memory>

#include "bindings/c/src/arguments.hpp"
#include "bindings/c/src/handles.hpp"
#include "bindings/c/src/loading.hpp"

using namespace datacache;
using namespace datacache::c;

namespace {

struct PendingArray {
    AnyPending pending;
    CacheId id;
    Wanted wanted;
};

constinit HandleTable<PendingArray> pendings{'R', "pending"};

Urgency to_urgency(datacache_urgency urgency) {
    return to_enum(urgency, Urgency::high, "datacache_urgency", DATACACHE_URGENCY_LOW);
}

}  // namespace

datacache_status datacache_get_async(datacache_cache cache, const datacache_id* id, datacache_element element,
                                     datacache_urgency urgency, datacache_pending* pending) {
    clear(pending);
    return with_cache(cache, [&](DataCache& self) {
        required(pending, "the result");
        const CacheId key = to_id(id);
        const Wanted wanted = to_wanted(element);
        *pending = pendings.insert({self.get_any_async(key, to_urgency(urgency)), key, wanted});
    });
}

datacache_status datacache_get_or_load_async(datacache_cache cache, const datacache_id* id,
                                             datacache_element element, datacache_loader loader,
                                             void* context, datacache_callback release_context,
                                             datacache_urgency urgency, datacache_pending* pending) {
    clear(pending);
    return guarded([&] {
        const std::shared_ptr<void> kept = keep_context(context, release_context);
        required(pending, "the result");
        required(loader, "the loader");
        const CacheId key = to_id(id);
        const Wanted wanted = to_wanted(element);

        const auto load = [loader, kept, key, wanted] { return run_loader(loader, kept.get(), key, wanted); };
        *pending = pendings.insert(
            {(*caches.borrow(cache))->get_or_load_any_async(key, load, to_urgency(urgency)), key, wanted});
    });
}

datacache_status datacache_pending_ready(datacache_pending pending, int32_t* ready) {
    clear(ready);
    return guarded(
        [&] { required(ready, "the result") = pendings.borrow(pending)->pending.ready() ? 1 : 0; });
}

datacache_status datacache_pending_get(datacache_pending pending, datacache_pin* pin) {
    clear(pin);
    return guarded([&] {
        datacache_pin& result = required(pin, "the result");
        const auto asked = pendings.borrow(pending);
        return give_pin(asked->id, asked->pending.get(), asked->wanted, result);
    });
}

datacache_status datacache_pending_cancel(datacache_pending pending) {
    return guarded([&] { static_cast<void>(pendings.borrow(pending)->pending.cancel()); });
}

datacache_status datacache_pending_set_urgency(datacache_pending pending, datacache_urgency urgency) {
    return guarded([&] { pendings.borrow(pending)->pending.set_urgency(to_urgency(urgency)); });
}

datacache_status datacache_pending_on_done(datacache_pending pending, datacache_callback callback,
                                           void* context) {
    return guarded([&] {
        required(callback, "the callback");
        pendings.borrow(pending)->pending.on_done([callback, context] { callback(context); });
    });
}

datacache_status datacache_pending_release(datacache_pending pending) {
    return guarded([&] { pendings.borrow(pending).release(); });
}
