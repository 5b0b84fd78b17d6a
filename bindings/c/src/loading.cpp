#include "bindings/c/src/loading.hpp"

#include <string>
#include <utility>

#include "bindings/c/src/arguments.hpp"
#include "bindings/c/src/handles.hpp"

namespace datacache::c {
namespace {

void require_array(const CacheId& id, std::string_view type, Wanted wanted) {
    if (wanted ? type != array_type_name(*wanted) : !parse_array_type(type)) {
        throw Error{ErrorCode::type_mismatch,
                    to_string(id) + " is " + std::string{type} + ", not " +
                        std::string{wanted ? array_type_name(*wanted) : "an array"}};
    }
}

Buffer take_buffer(datacache_buffer buffer) {
    const auto loan = buffers.borrow_alone(buffer);
    loan.release();
    return std::move(*loan);
}

}  // namespace

Wanted to_wanted(datacache_element element) {
    return element == DATACACHE_ANY_ELEMENT ? Wanted{} : to_element(element);
}

bool give_pin(const CacheId& id, AnyRef found, Wanted wanted, datacache_pin& pin) {
    if (!found) {
        return false;
    }
    require_array(id, found.type(), wanted);
    pin = pins.insert(std::move(found));
    return true;
}

std::shared_ptr<void> keep_context(void* context, datacache_callback release) {
    return {context, [release](void* kept) {
                if (release != nullptr) {
                    release(kept);
                }
            }};
}

AnyLoaded run_loader(datacache_loader loader, void* context, const CacheId& id, Wanted wanted) {
    datacache_buffer buffer = 0;
    datacache_item_options options{};
    options.struct_size = sizeof options;

    const datacache_status status = loader(context, &buffer, &options);
    if (status == DATACACHE_OK) {
        Buffer loaded = take_buffer(buffer);
        require_array(id, array_type_name(loaded.element), wanted);
        return {std::move(loaded.owned), to_item_options(&options)};
    }

    if (buffer != 0) {
        static_cast<void>(datacache_buffer_release(buffer));  // The loader may have released it already.
    }
    if (status == DATACACHE_MISS) {
        return {};
    }
    throw StatusError{status < 0 ? status : DATACACHE_ERROR_INVALID_ARGUMENT,
                      "the loader of " + to_string(id) + " returned " + std::to_string(status) + " (" +
                          datacache_status_name(status) + ")"};
}

}  // namespace datacache::c
