#include <datacache/item_group.hpp>

#include <limits>

#include <datacache/error.hpp>

namespace datacache {
namespace {

[[noreturn]] void refuse(const char* action) {
    throw Error{ErrorCode::unsupported, std::string{"this type's handler cannot "} + action + " its objects"};
}

}  // namespace

std::size_t Input::read_length(std::size_t element_size) {
    const auto length = read_value<std::uint64_t>();
    if (length > remaining_bytes() / element_size || length > std::numeric_limits<std::size_t>::max()) {
        throw Error{ErrorCode::damaged,
                    "a sequence of " + std::to_string(length) + " elements is longer than its record"};
    }
    return static_cast<std::size_t>(length);
}

void* ItemGroup::create_object() {
    refuse("create");
}

void ItemGroup::recycle_object(void* /*object*/) {
    refuse("pool");
}

void ItemGroup::copy_object(const void* /*from*/, void* /*to*/) {
    refuse("copy");
}

void ItemGroup::write_object(const void* /*object*/, Output& /*out*/) {
    refuse("write");
}

void ItemGroup::read_object(void* /*object*/, Input& /*in*/, std::uint32_t /*version*/) {
    refuse("read");
}

}  // namespace datacache
