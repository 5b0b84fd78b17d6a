#include "memcache/src/handles/types.hpp"

#include <cxxabi.h>

#include <algorithm>
#include <cstdlib>
#include <new>
#include <utility>

#include "memcache/internal/errors.hpp"

namespace datacache::detail {
namespace {

std::string readable_name(const std::type_info& type) {
    const std::unique_ptr<char, void (*)(void*)> name{
        abi::__cxa_demangle(type.name(), nullptr, nullptr, nullptr), &std::free};
    return name ? name.get() : type.name();
}

void check_handler_name(const std::string& name) {
    if (name.empty() || name.size() > ObjectHandler::max_name_bytes || name.ends_with("[]")) {
        throw Error{ErrorCode::invalid_argument,
                    "a handler's name has 1 to " + std::to_string(ObjectHandler::max_name_bytes) +
                        " bytes and does not end in \"[]\", unlike \"" + name + "\""};
    }
}

}  // namespace

Error Type::handler_error(const char* action) const {
    const Error cause = current_error(ErrorCode::handler_failed);

    // These tell the caller more than that a handler threw.
    constexpr std::array telling{ErrorCode::out_of_memory,  ErrorCode::damaged,    ErrorCode::closed,
                                 ErrorCode::would_deadlock, ErrorCode::no_handler, ErrorCode::unsupported,
                                 ErrorCode::missing_codec};
    const bool keep_code = std::ranges::count(telling, cause.code()) > 0;
    return Error{keep_code ? cause.code() : ErrorCode::handler_failed,
                 "the handler \"" + name + "\" could not " + action + " an object: " + cause.what()};
}

TypeRegistry::TypeRegistry(SharedParts* parts) : parts_{parts} {
    for (std::size_t index = 0; index < arrays_.size(); ++index) {
        const auto element = static_cast<ElementType>(index);
        arrays_[index].element = element;
        arrays_[index].parts = parts;
        arrays_[index].name = array_type_name(element);
        arrays_[index].abilities = {.pooling = true, .persistence = true};
    }
}

bool TypeRegistry::is_registered(const ObjectHandler& handler) const {
    for (const std::unique_ptr<Type>& type : objects_) {
        const bool same_name = type->name == handler.name();
        const bool same_type = type->handler->type() == handler.type();
        if (same_name && same_type && type->version == handler.version()) {
            return true;
        }
        if (same_name || same_type) {
            throw Error{ErrorCode::invalid_argument,
                        "cannot register the handler \"" + handler.name() + "\" for " +
                            readable_name(handler.type()) + ": \"" + type->name + "\", version " +
                            std::to_string(type->version) + ", is registered for " +
                            readable_name(type->handler->type())};
        }
    }
    return false;
}

std::unique_ptr<Type> TypeRegistry::prepare(std::shared_ptr<const ObjectHandler> handler) const {
    if (!handler) {
        throw Error{ErrorCode::invalid_argument, "cannot register a null handler"};
    }
    check_handler_name(handler->name());
    if (const std::lock_guard lock{mutex_}; is_registered(*handler)) {
        return nullptr;
    }

    auto type = std::make_unique<Type>();
    type->parts = parts_;
    type->name = handler->name();
    type->version = handler->version();
    type->handler = std::move(handler);
    type->shelf = std::make_unique<Shelf>();
    try {
        type->shelf->group = type->handler->create_group();
        if (!type->shelf->group) {
            throw Error{ErrorCode::handler_failed, "it returned null"};
        }
        type->abilities = type->shelf->group->abilities();
    } catch (...) {
        throw Error{ErrorCode::handler_failed,
                    "the handler \"" + type->name +
                        "\" could not make its group: " + current_error(ErrorCode::handler_failed).what()};
    }
    type->shelf->pooling = type->abilities.pooling;
    return type;
}

void TypeRegistry::add(std::unique_ptr<Type> type) {
    const std::lock_guard lock{mutex_};
    if (!is_registered(*type->handler)) {
        objects_.push_back(std::move(type));
    }
}

const Type& TypeRegistry::array(ElementType element) const {
    const auto index = static_cast<std::size_t>(element);
    if (index >= arrays_.size()) {
        throw Error{ErrorCode::invalid_argument, "there is no element type " + std::to_string(index)};
    }
    return arrays_[index];
}

const Type* TypeRegistry::find(TypeKey key) const {
    const std::lock_guard lock{mutex_};
    for (const std::unique_ptr<Type>& type : objects_) {
        if (type->matches(key)) {
            return type.get();
        }
    }
    return nullptr;
}

const Type& TypeRegistry::object(TypeKey key) const {
    const Type* const type = find(key);
    if (type == nullptr) {
        throw Error{ErrorCode::no_handler, "no handler is registered for " + readable_name(*key.object)};
    }
    return *type;
}

const Type& TypeRegistry::named(std::string_view name) const {
    if (const std::optional<ElementType> element = parse_array_type(name)) {
        return array(*element);
    }

    const std::lock_guard lock{mutex_};
    for (const std::unique_ptr<Type>& type : objects_) {
        if (type->name == name) {
            return *type;
        }
    }
    throw Error{ErrorCode::no_handler,
                "no handler is registered under the name \"" + std::string{name} + "\""};
}

const Type& TypeRegistry::of_record(const CacheId& id, std::string_view name, TypeKey wanted) const {
    if (wanted.kind == TypeKey::Kind::any) {
        return named(name);
    }
    if (wanted.kind == TypeKey::Kind::object && parse_array_type(name)) {
        throw mismatch(id, name, wanted);
    }

    const Type& type = wanted.kind == TypeKey::Kind::array ? array(wanted.element) : object(wanted);
    if (type.name != name) {
        throw mismatch(id, name, wanted);
    }
    return type;
}

Error TypeRegistry::mismatch(const CacheId& id, std::string_view actual, TypeKey wanted) const {
    const Type* const type = wanted.kind == TypeKey::Kind::array ? &array(wanted.element) : find(wanted);
    return Error{ErrorCode::type_mismatch,
                 to_string(id) + " is of type " + std::string{actual} + ", not " +
                     (type != nullptr ? type->name : readable_name(*wanted.object))};
}

}  // namespace datacache::detail
