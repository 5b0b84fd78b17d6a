// The C functions that take an array from a buffer, through the cache, to a pin.

#include <algorithm>
#include <functional>
#include <span>
#include <string>
#include <utility>

#include "bindings/c/src/arguments.hpp"
#include "bindings/c/src/handles.hpp"
#include "bindings/c/src/loading.hpp"

using namespace datacache;
using namespace datacache::c;

namespace {

datacache_status allocate(decltype(&DataCache::alloc_any) alloc, datacache_cache cache,
                          datacache_element element, std::uint64_t count, datacache_buffer* buffer,
                          void** data) noexcept {
    clear(buffer, data);
    return with_cache(cache, [&](DataCache& self) {
        required(buffer, "the result for the buffer");
        required(data, "the result for the data");

        const ElementType type = to_element(element);
        AnyOwned owned = (self.*alloc)(type, count);
        if (!owned) {
            throw Error{ErrorCode::out_of_memory,
                        "there is no room for " + std::to_string(count) + " elements without waiting"};
        }

        void* const address = owned.bytes().data();
        *buffer = buffers.insert({std::move(owned), type});
        *data = address;
    });
}

datacache_status add_buffer(decltype(&DataCache::add_any) add, datacache_cache cache, const datacache_id* id,
                            datacache_buffer buffer, const datacache_item_options* options,
                            datacache_pin* pin) noexcept {
    clear(pin);
    return with_cache(cache, [&](DataCache& self) {
        const auto loan = buffers.borrow_alone(buffer);
        AnyRef ref = (self.*add)(to_id(id), std::move(loan->owned), to_item_options(options));
        loan.release();
        if (pin != nullptr) {
            *pin = pins.insert(std::move(ref));
        }
    });
}

/// `find(DataCache&, const CacheId&, Wanted)` returns the item or an empty Ref.
template <class Find>
datacache_status pin_item(datacache_cache cache, const datacache_id* id, datacache_element element,
                          datacache_pin* pin, Find find) noexcept {
    clear(pin);
    return with_cache(cache, [&](DataCache& self) {
        required(pin, "the result");
        const CacheId key = to_id(id);
        const Wanted wanted = to_wanted(element);

        return give_pin(key, find(self, key, wanted), wanted, *pin);
    });
}

std::size_t count_of(const AnyRef& array) noexcept {
    return array.bytes().size() / element_bytes(*array.element_type());
}

}  // namespace

datacache_status datacache_alloc(datacache_cache cache, datacache_element element, uint64_t count,
                                 datacache_buffer* buffer, void** data) {
    return allocate(&DataCache::alloc_any, cache, element, count, buffer, data);
}

datacache_status datacache_try_alloc(datacache_cache cache, datacache_element element, uint64_t count,
                                     datacache_buffer* buffer, void** data) {
    return allocate(&DataCache::try_alloc_any, cache, element, count, buffer, data);
}

datacache_status datacache_buffer_shrink(datacache_buffer buffer, uint64_t count) {
    return guarded([&] {
        const auto clamped = static_cast<std::size_t>(std::min<std::uint64_t>(count, SIZE_MAX));
        buffers.borrow_alone(buffer)->owned.shrink(clamped);
    });
}

datacache_status datacache_buffer_release(datacache_buffer buffer) {
    return guarded([&] { buffers.borrow_alone(buffer).release(); });
}

datacache_status datacache_add(datacache_cache cache, const datacache_id* id, datacache_buffer buffer,
                               const datacache_item_options* options, datacache_pin* pin) {
    return add_buffer(&DataCache::add_any, cache, id, buffer, options, pin);
}

datacache_status datacache_add_persistent(datacache_cache cache, const datacache_id* id,
                                          datacache_buffer buffer, const datacache_item_options* options,
                                          datacache_pin* pin) {
    return add_buffer(&DataCache::add_persistent_any, cache, id, buffer, options, pin);
}

datacache_status datacache_put(datacache_cache cache, const datacache_id* id, datacache_element element,
                               const void* data, uint64_t count, const datacache_item_options* options) {
    return with_cache(cache, [&](DataCache& self) {
        const CacheId key = to_id(id);
        const ItemOptions item_options = to_item_options(options);
        const auto* const source = static_cast<const std::byte*>(data);
        if (count > 0) {
            required(source, "the data");
        }

        AnyOwned owned = self.alloc_any(to_element(element), count);
        std::copy_n(source, owned.bytes().size(), owned.bytes().data());
        self.add_persistent_any(key, std::move(owned), item_options);
    });
}

datacache_status datacache_get(datacache_cache cache, const datacache_id* id, datacache_element element,
                               datacache_pin* pin) {
    return pin_item(cache, id, element, pin,
                    [](DataCache& self, const CacheId& key, Wanted) { return self.get_any(key); });
}

datacache_status datacache_get_if_resident(datacache_cache cache, const datacache_id* id,
                                           datacache_element element, datacache_pin* pin) {
    return pin_item(cache, id, element, pin, [](DataCache& self, const CacheId& key, Wanted) {
        return self.get_any_if_resident(key);
    });
}

datacache_status datacache_get_or_load(datacache_cache cache, const datacache_id* id,
                                       datacache_element element, datacache_loader loader, void* context,
                                       datacache_pin* pin) {
    return pin_item(cache, id, element, pin, [&](DataCache& self, const CacheId& key, Wanted wanted) {
        required(loader, "the loader");
        const auto load = [&] { return run_loader(loader, context, key, wanted); };
        return self.get_or_load_any(key, std::cref(load));
    });
}

datacache_status datacache_pin_data(datacache_pin pin, const void** data, uint64_t* count) {
    clear(data, count);
    return guarded([&] {
        const auto ref = pins.borrow(pin);
        required(count, "the result for the count");
        required(data, "the result for the data") = ref->bytes().data();
        *count = count_of(*ref);
    });
}

datacache_status datacache_pin_element(datacache_pin pin, datacache_element* element) {
    clear(element);
    return guarded(
        [&] { required(element, "the result") = from_element(*pins.borrow(pin)->element_type()); });
}

datacache_status datacache_pin_metadata(datacache_pin pin, const void** metadata, uint64_t* size) {
    clear(metadata, size);
    return guarded([&] {
        const auto ref = pins.borrow(pin);
        required(size, "the result for the size");
        required(metadata, "the result for the metadata") = ref->metadata().data();
        *size = ref->metadata().size();
    });
}

datacache_status datacache_pin_read(datacache_pin pin, uint64_t first, uint64_t count, void* out) {
    return guarded([&] {
        const auto ref = pins.borrow(pin);
        const std::size_t held = count_of(*ref);
        if (first > held || count > held - first) {
            refuse_argument("cannot read " + std::to_string(count) + " elements from " +
                            std::to_string(first) + ": the array has " + std::to_string(held));
        }

        if (count > 0) {
            const std::size_t width = element_bytes(*ref->element_type());
            const std::span wanted = ref->bytes().subspan(static_cast<std::size_t>(first) * width,
                                                          static_cast<std::size_t>(count) * width);
            std::copy_n(wanted.data(), wanted.size(),
                        &required(static_cast<std::byte*>(out), "the destination"));
        }
    });
}

datacache_status datacache_pin_release(datacache_pin pin) {
    return guarded([&] { pins.borrow(pin).release(); });
}
