#pragma once

#include <array>
#include <cstdint>
#include <exception>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <datacache/element_type.hpp>
#include <datacache/error.hpp>
#include <datacache/item_group.hpp>

#include "memcache/src/table/item.hpp"

namespace datacache::detail {

struct SharedParts;

/// What an item is: an array of some element, or an object with a handler. Immutable, but for the shelf.
struct Type {
    std::optional<ElementType> element;
    std::string name;
    std::uint32_t version = 0;
    ItemGroup::Abilities abilities;
    SharedParts* parts = nullptr;  ///< Of the cache that it belongs to.

    // Objects only. The handler may be what keeps the group's code loaded, so it is destroyed last.
    std::shared_ptr<const ObjectHandler> handler;
    std::unique_ptr<Shelf> shelf;

    [[nodiscard]] bool matches(TypeKey key) const noexcept {
        if (key.kind == TypeKey::Kind::array) {
            return element == key.element;
        }
        return key.kind == TypeKey::Kind::any || (handler && handler->type() == *key.object);
    }

    /// Runs some of the handler's code. What that throws becomes an Error that names the handler.
    template <class Action>
    decltype(auto) call_handler(const char* action, Action&& call) const {
        try {
            return call(*shelf->group);
        } catch (...) {
            throw handler_error(action);
        }
    }

private:
    [[nodiscard]] Error handler_error(const char* action) const;
};

/// The types that a cache knows. Thread-safe. A Type lives as long as the registry.
class TypeRegistry {
public:
    explicit TypeRegistry(SharedParts* parts);

    /// Checks the handler and makes its group. Null if the same is registered already.
    [[nodiscard]] std::unique_ptr<Type> prepare(std::shared_ptr<const ObjectHandler> handler) const;
    void add(std::unique_ptr<Type> type);

    [[nodiscard]] const Type& array(ElementType element) const;

    /// These throw Error (no_handler).
    [[nodiscard]] const Type& object(TypeKey key) const;
    [[nodiscard]] const Type& named(std::string_view name) const;

    /// The type to read a record as. Throws Error (type_mismatch) if that is not `wanted`.
    [[nodiscard]] const Type& of_record(const CacheId& id, std::string_view name, TypeKey wanted) const;

    [[nodiscard]] Error mismatch(const CacheId& id, std::string_view actual, TypeKey wanted) const;

private:
    [[nodiscard]] const Type* find(TypeKey key) const;
    [[nodiscard]] bool is_registered(const ObjectHandler& handler) const;

    SharedParts* parts_;
    std::array<Type, static_cast<std::size_t>(ElementType::float64) + 1> arrays_;
    mutable std::mutex mutex_;
    std::vector<std::unique_ptr<Type>> objects_;
};

}  // namespace datacache::detail
