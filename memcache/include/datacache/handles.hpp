#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>

#include <datacache/element_type.hpp>
#include <datacache/export.hpp>
#include <datacache/item.hpp>
#include <datacache/item_group.hpp>

// Handles to items. Each stays valid after its cache is destroyed, and may be dropped on any thread.
// One handle, like one std::shared_ptr, is not to be changed by two threads at once.

namespace datacache {

template <class T>
class Ref;

namespace detail {
struct Item;
struct HandleAccess;
}  // namespace detail

/// An Owned whose type is known only at run time.
class DATACACHE_API AnyOwned {
public:
    AnyOwned() noexcept = default;
    AnyOwned(AnyOwned&& other) noexcept { swap(other); }
    AnyOwned& operator=(AnyOwned&& other) noexcept {
        AnyOwned{std::move(other)}.swap(*this);
        return *this;
    }
    ~AnyOwned() { reset(); }

    explicit operator bool() const noexcept { return item_ != nullptr; }

    /// Returns the buffer to the pool.
    void reset() noexcept;

    /// An array's bytes; empty for an object.
    [[nodiscard]] std::span<std::byte> bytes() const noexcept {
        return {static_cast<std::byte*>(data_), size_bytes_};
    }

    /// Keeps an array's first `count` elements. Throws Error (invalid_argument) if it has fewer.
    void shrink(std::size_t count);

protected:
    [[nodiscard]] void* address() const noexcept { return data_; }

private:
    friend detail::HandleAccess;

    void swap(AnyOwned& other) noexcept {
        std::swap(item_, other.item_);
        std::swap(data_, other.data_);
        std::swap(size_bytes_, other.size_bytes_);
    }

    detail::Item* item_ = nullptr;
    void* data_ = nullptr;
    std::size_t size_bytes_ = 0;
};

/// A Ref whose type is known only at run time.
class DATACACHE_API AnyRef {
public:
    AnyRef() noexcept = default;
    AnyRef(const AnyRef& other) noexcept;
    AnyRef(AnyRef&& other) noexcept { swap(other); }
    AnyRef& operator=(AnyRef other) noexcept {
        swap(other);
        return *this;
    }
    ~AnyRef() {
        if (item_ != nullptr) {
            unpin(item_);
        }
    }

    explicit operator bool() const noexcept { return item_ != nullptr; }
    void reset() noexcept { *this = AnyRef{}; }

    /// An array's bytes; empty for an object.
    [[nodiscard]] std::span<const std::byte> bytes() const noexcept {
        return {static_cast<const std::byte*>(data_), size_bytes_};
    }

    /// As it was when this Ref was made, and valid while the Ref lives.
    [[nodiscard]] std::string_view metadata() const noexcept {
        return metadata_ != nullptr ? std::string_view{*metadata_} : std::string_view{};
    }

    /// Such as "int16[]", or a handler's name.
    [[nodiscard]] std::string_view type() const noexcept;

    /// The handler's version; 0 for an array.
    [[nodiscard]] std::uint32_t type_version() const noexcept;

    /// Nothing for an object.
    [[nodiscard]] std::optional<ElementType> element_type() const noexcept;

    template <class T>
    [[nodiscard]] bool is() const noexcept {
        return has_type(detail::type_key<T>());
    }

    /// Another pin, typed. Throws Error (type_mismatch) if there is an item and it is not a T.
    template <class T>
    [[nodiscard]] Ref<T> as() const& {
        return AnyRef{*this}.as<T>();
    }

    /// The same pin, typed.
    template <class T>
    [[nodiscard]] Ref<T> as() && {
        require_type(detail::type_key<T>());
        return Ref<T>{std::move(*this)};
    }

    /// Writes what the item's record would hold. DataCache::read_any is the reverse.
    void write_to(Output& out) const;

protected:
    [[nodiscard]] const void* address() const noexcept { return data_; }

private:
    friend detail::HandleAccess;

    AnyRef(detail::Item* item, const void* data, std::size_t size_bytes, const std::string* metadata) noexcept
        : item_{item}, data_{data}, size_bytes_{size_bytes}, metadata_{metadata} {}

    static void unpin(detail::Item* item) noexcept;
    [[nodiscard]] bool has_type(detail::TypeKey type) const noexcept;
    void require_type(detail::TypeKey type) const;

    void swap(AnyRef& other) noexcept {
        std::swap(item_, other.item_);
        std::swap(data_, other.data_);
        std::swap(size_bytes_, other.size_bytes_);
        std::swap(metadata_, other.metadata_);
    }

    detail::Item* item_ = nullptr;
    const void* data_ = nullptr;
    std::size_t size_bytes_ = 0;
    const std::string* metadata_ = nullptr;
};

/// The part of an Edit that does not depend on its type.
class DATACACHE_API AnyEdit : protected AnyOwned {
public:
    AnyEdit() noexcept = default;

    using AnyOwned::bytes;
    using AnyOwned::shrink;
    using AnyOwned::operator bool;

    /// Discards the change.
    void reset() noexcept { *this = AnyEdit{}; }

protected:
    AnyRef publish();

private:
    friend detail::HandleAccess;

    struct Origin;
    std::shared_ptr<Origin> origin_;
};

namespace detail {

/// Adds typed access to a handle: that of a pointer for an object, that of a span for an array.
template <class Handle, class T>
class Typed : public Handle {
public:
    Typed() noexcept = default;

    [[nodiscard]] T* get() const noexcept { return static_cast<T*>(this->address()); }
    T& operator*() const noexcept { return *get(); }
    T* operator->() const noexcept { return get(); }

protected:
    explicit Typed(Handle&& handle) noexcept : Handle{std::move(handle)} {}
};

template <class Handle, class T>
class Typed<Handle, T[]> : public Handle {
public:
    Typed() noexcept = default;

    [[nodiscard]] T* data() const noexcept { return static_cast<T*>(this->address()); }
    [[nodiscard]] std::size_t size() const noexcept { return this->bytes().size() / sizeof(T); }
    [[nodiscard]] std::span<T> span() const noexcept { return {data(), size()}; }
    [[nodiscard]] T* begin() const noexcept { return data(); }
    [[nodiscard]] T* end() const noexcept { return data() + size(); }
    T& operator[](std::size_t index) const noexcept { return data()[index]; }

protected:
    explicit Typed(Handle&& handle) noexcept : Handle{std::move(handle)} {}
};

}  // namespace detail

/// An exclusive, writable array (`T[]`) or object (`T`). Dropping it returns it to the pool.
template <class T>
class Owned : public detail::Typed<AnyOwned, T> {
public:
    Owned() noexcept = default;

private:
    friend class DataCache;
    explicit Owned(AnyOwned&& owned) noexcept : detail::Typed<AnyOwned, T>{std::move(owned)} {}
};

/// A read-only pin on an item; false on a miss. Its contents never change, whatever becomes of the item.
template <class T>
class Ref : public detail::Typed<AnyRef, const T> {
public:
    Ref() noexcept = default;

private:
    friend class DataCache;
    friend class AnyRef;
    template <class>
    friend class Edit;
    explicit Ref(AnyRef&& ref) noexcept : detail::Typed<AnyRef, const T>{std::move(ref)} {}
};

/// A private, writable copy of an item; false on a miss. Dropping it discards the change.
template <class T>
class Edit : public detail::Typed<AnyEdit, T> {
public:
    Edit() noexcept = default;

    /// Publishes the copy, with the item's priority, metadata and time of expiry, and queues it for disk if
    /// the item was persistent. Throws Error (version_conflict), and keeps the copy, if the item was
    /// replaced, changed or removed meanwhile.
    Ref<T> release_modified() { return Ref<T>{this->publish()}; }

private:
    friend class DataCache;
    explicit Edit(AnyEdit&& edit) noexcept : detail::Typed<AnyEdit, T>{std::move(edit)} {}
};

/// What a loader returns when the item needs options.
template <class T>
struct Loaded {
    Owned<T> owned;
    ItemOptions options{};
};

/// A Loaded whose type is known only at run time.
struct AnyLoaded {
    AnyOwned owned;
    ItemOptions options{};
};

}  // namespace datacache
