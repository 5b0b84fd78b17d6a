#include <datacache/source.hpp>

namespace datacache {

void Source::probe(std::string_view /*key*/, const std::stop_token& /*stop*/) {
    throw Error{ErrorCode::unsupported, "this source has no probe"};
}

Description Source::put(std::string_view /*key*/, std::span<const std::byte> /*bytes*/,
                        std::string_view /*content_type*/, const std::stop_token& /*stop*/) {
    throw Error{ErrorCode::unsupported, "this source cannot store items"};
}

bool Source::remove(std::string_view /*key*/, const std::stop_token& /*stop*/) {
    throw Error{ErrorCode::unsupported, "this source cannot remove items"};
}

std::vector<std::string> Source::query(std::string_view /*prefix*/, const std::stop_token& /*stop*/) {
    throw Error{ErrorCode::unsupported, "this source cannot list its items"};
}

bool Source::doubts(std::string_view /*key*/, const Description& /*cached*/) const {
    return false;
}

}  // namespace datacache
