#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <type_traits>
#include <typeinfo>
#include <utility>

#include <datacache/export.hpp>

namespace datacache {

/// How items are arranged on disk. A directory written under any layout opens under any other.
enum class Layout : std::uint8_t {
    automatic,  ///< `distinct` for a large item, `common` for a small one.
    distinct,   ///< A file for each item.
    common,     ///< One file for all the items of a group.
    blocked,    ///< One preallocated file for the whole cache.
};

[[nodiscard]] DATACACHE_API std::string_view to_string(Layout layout) noexcept;

/// Takes an object's bytes, in order.
class DATACACHE_API Output {
public:
    virtual ~Output() = default;

    virtual void write(std::span<const std::byte> bytes) = 0;

    /// As `write`, for bytes that the object itself holds: they may be read after the handler has returned.
    /// If they are its whole record, it goes to disk in a batch with others, however large it is.
    virtual void write_in_place(std::span<const std::byte> bytes) { write(bytes); }

    /// Writes the value as it lies in memory. The library runs on little-endian machines only.
    template <class T>
        requires std::is_trivially_copyable_v<T>
    void write_value(const T& value) {
        write(std::as_bytes(std::span{&value, 1}));
    }

    /// Writes the length, then the elements, of a vector, a string or the like.
    template <class Container>
        requires std::is_trivially_copyable_v<typename Container::value_type>
    void write_sequence(const Container& values) {
        write_value<std::uint64_t>(values.size());
        write(std::as_bytes(std::span{values}));
    }
};

/// Gives an object's bytes back, in order. They have passed their checksum.
class DATACACHE_API Input {
public:
    virtual ~Input() = default;

    /// Fills `out`. Throws Error (damaged) if fewer bytes remain.
    virtual void read(std::span<std::byte> out) = 0;

    [[nodiscard]] virtual std::uint64_t remaining_bytes() const noexcept = 0;

    template <class T>
        requires std::is_trivially_copyable_v<T>
    [[nodiscard]] T read_value() {
        T value{};
        read(std::as_writable_bytes(std::span{&value, 1}));
        return value;
    }

    /// Reads what `write_sequence` wrote. A length that the remaining bytes cannot fill allocates nothing.
    template <class Container>
        requires std::is_trivially_copyable_v<typename Container::value_type>
    void read_sequence(Container& values) {
        values.resize(read_length(sizeof(typename Container::value_type)));
        read(std::as_writable_bytes(std::span{values}));
    }

private:
    [[nodiscard]] std::size_t read_length(std::size_t element_size);
};

/// The extension point: makes, measures, recycles and stores the items of one type. Arrays have one for
/// each element type and size. Most authors subclass a typed group of <datacache/groups.hpp> instead.
///
/// Any thread may call these, several at once on different objects, and never under a lock of the cache.
/// They may call the cache. One that throws fails that item only.
class DATACACHE_API ItemGroup {
public:
    struct Abilities {
        bool pooling = false;               ///< `create` and `recycle` work, and so does `alloc`.
        bool persistence = false;           ///< `create`, `write` and `read` work.
        Layout layout = Layout::automatic;  ///< Where the records go.
    };

    virtual ~ItemGroup() = default;

    /// Asked once, when the group is made.
    [[nodiscard]] virtual Abilities abilities() const = 0;

    /// All the memory that the object holds, spare capacity included.
    [[nodiscard]] virtual std::size_t object_bytes(const void* object) const = 0;

    /// Deletes an object that came from `create_object`, or from `new` in `alloc` or `adopt`.
    virtual void destroy_object(void* object) noexcept = 0;

    // The rest are optional, and throw Error (unsupported) unless overridden.

    /// A blank object.
    [[nodiscard]] virtual void* create_object();

    /// Makes a pooled object blank again, keeping what memory it can.
    virtual void recycle_object(void* object);

    /// Makes the blank object `to` equal to `from`, for `edit`.
    virtual void copy_object(const void* from, void* to);

    virtual void write_object(const void* object, Output& out);

    /// Fills a blank object from a record that this `version` of the handler wrote.
    /// Error (damaged) makes the item a miss; anything else that is thrown reaches the caller.
    virtual void read_object(void* object, Input& in, std::uint32_t version);
};

/// Introduces a C++ type to a cache. See docs/handlers.md.
class DATACACHE_API ObjectHandler {
public:
    static constexpr std::size_t max_name_bytes = 255;

    /// `name` is stored in every record, so it must never change. It cannot end in "[]".
    ObjectHandler(std::string name, std::uint32_t version, const std::type_info& type)
        : name_{std::move(name)}, version_{version}, type_{&type} {}
    virtual ~ObjectHandler() = default;

    /// Called once by each cache that registers the handler. The cache keeps the handler alive for as long
    /// as the group, and the group for as long as any of its objects.
    [[nodiscard]] virtual std::unique_ptr<ItemGroup> create_group() const = 0;

    [[nodiscard]] const std::string& name() const noexcept { return name_; }
    [[nodiscard]] std::uint32_t version() const noexcept { return version_; }
    [[nodiscard]] const std::type_info& type() const noexcept { return *type_; }

private:
    std::string name_;
    std::uint32_t version_;
    const std::type_info* type_;
};

}  // namespace datacache
