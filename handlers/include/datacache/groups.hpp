#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <tuple>
#include <type_traits>
#include <typeinfo>
#include <utility>

#include <datacache/error.hpp>
#include <datacache/item_group.hpp>

// Typed bases for the ItemGroup of your own type. docs/handlers.md walks through one.
// Several threads may call a group at once, each with a different object.

namespace datacache {

/// Whether `alloc<T>` works, and dropped objects are kept for it. Without pooling, use `adopt`.
enum class Pooling : std::uint8_t { off, on };

/// The group of a type that is never written to disk. Override `size`.
template <class T>
class MemoryGroup : public ItemGroup {
public:
    using Object = T;

    /// A T with no default constructor is never pooled.
    explicit MemoryGroup(Pooling pooling = Pooling::on) noexcept
        : pooling_{pooling == Pooling::on && std::is_default_constructible_v<T>} {}

    [[nodiscard]] Abilities abilities() const override { return {.pooling = pooling_}; }

protected:
    /// All the memory that the object holds: `sizeof(T)`, and the capacity of what it owns.
    [[nodiscard]] virtual std::size_t size(const T& object) const = 0;

    /// Makes a pooled object blank. By default a blank T is assigned to it: by copy if that is possible,
    /// since vectors and strings then keep their capacity.
    virtual void clear(T& object) const {
        if constexpr (std::is_default_constructible_v<T> && std::is_copy_assignable_v<T>) {
            const T blank = T();
            object = blank;
        } else if constexpr (std::is_default_constructible_v<T> && std::is_move_assignable_v<T>) {
            object = T();
        } else {
            refuse("pool");
        }
    }

    /// Makes the private copy for `edit`, which must share nothing writable. By default, assignment.
    virtual void copy(const T& from, T& to) const {
        if constexpr (std::is_copy_assignable_v<T>) {
            to = from;
        } else {
            refuse("copy");
        }
    }

private:
    [[noreturn]] static void refuse(const std::string& action) {
        throw Error{ErrorCode::unsupported, "cannot " + action + " an object that cannot be assigned to"};
    }

    [[nodiscard]] std::size_t object_bytes(const void* object) const final {
        return size(*static_cast<const T*>(object));
    }

    [[nodiscard]] void* create_object() final {
        if constexpr (std::is_default_constructible_v<T>) {
            return new T();
        } else {
            return ItemGroup::create_object();
        }
    }

    void destroy_object(void* object) noexcept final { delete static_cast<T*>(object); }
    void recycle_object(void* object) final { clear(*static_cast<T*>(object)); }

    void copy_object(const void* from, void* to) final {
        copy(*static_cast<const T*>(from), *static_cast<T*>(to));
    }

    bool pooling_;
};

/// The group of a type that is written to disk. Override `size`, `write` and `read`.
/// By default the cache gives a large object its own file, and packs small ones.
template <class T, Layout layout = Layout::automatic>
class FileGroup : public MemoryGroup<T> {
    static_assert(std::is_default_constructible_v<T>, "a record is read into a default-constructed object");

public:
    explicit FileGroup(Pooling pooling = Pooling::on) noexcept : MemoryGroup<T>{pooling} {}

    [[nodiscard]] ItemGroup::Abilities abilities() const override {
        return {.pooling = MemoryGroup<T>::abilities().pooling, .persistence = true, .layout = layout};
    }

protected:
    /// May be called more than once for an object, and must write the same bytes each time.
    virtual void write(const T& object, Output& out) const = 0;

    /// Fills a blank object from what `write` wrote in that `version` of the handler.
    virtual void read(T& object, Input& in, std::uint32_t version) const = 0;

private:
    void write_object(const void* object, Output& out) final { write(*static_cast<const T*>(object), out); }

    void read_object(void* object, Input& in, std::uint32_t version) final {
        read(*static_cast<T*>(object), in, version);
    }
};

/// A file for each object: for large ones.
template <class T>
class DistinctFileGroup : public FileGroup<T, Layout::distinct> {
public:
    using FileGroup<T, Layout::distinct>::FileGroup;
};

/// One file for all the objects of a cache group: for many small ones.
template <class T>
class CommonFileGroup : public FileGroup<T, Layout::common> {
public:
    using FileGroup<T, Layout::common>::FileGroup;
};

/// A block of the cache's one preallocated file for each object: for devices that want a bounded file.
template <class T>
class BlockedFileGroup : public FileGroup<T, Layout::blocked> {
public:
    using FileGroup<T, Layout::blocked>::FileGroup;
};

/// A handler for `Group::Object` that gives each cache a `Group(args...)`.
/// `name` is stored in every record, so it must never change. Raise `version` when `write` changes.
template <class Group, class... Args>
[[nodiscard]] std::shared_ptr<const ObjectHandler> make_handler(std::string name, std::uint32_t version,
                                                                Args... args) {
    class Handler final : public ObjectHandler {
    public:
        Handler(std::string stored_name, std::uint32_t stored_version, std::tuple<Args...> arguments)
            : ObjectHandler{std::move(stored_name), stored_version, typeid(typename Group::Object)},
              arguments_{std::move(arguments)} {}

        [[nodiscard]] std::unique_ptr<ItemGroup> create_group() const override {
            return std::apply([](const Args&... each) { return std::make_unique<Group>(each...); },
                              arguments_);
        }

    private:
        std::tuple<Args...> arguments_;
    };

    return std::make_shared<Handler>(std::move(name), version, std::tuple<Args...>{std::move(args)...});
}

}  // namespace datacache
