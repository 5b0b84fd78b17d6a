#include <datacache/string_handler.hpp>

#include <string>

#include <datacache/groups.hpp>

#include "handlers/src/bundled.hpp"

namespace datacache {
namespace {

class StringGroup final : public FileGroup<std::string> {
    [[nodiscard]] std::size_t size(const std::string& text) const override {
        const bool is_inline = text.capacity() <= std::string{}.capacity();
        return sizeof(std::string) + (is_inline ? 0 : text.capacity() + 1);
    }

    void write(const std::string& text, Output& out) const override {
        out.write_in_place(std::as_bytes(std::span{text}));
    }

    void read(std::string& text, Input& in, std::uint32_t version) const override {
        require_known_version("string", version);
        if (in.remaining_bytes() > text.max_size()) {
            throw Error{ErrorCode::too_large, "the string is too long for this machine"};
        }

        // A pooled string's memory is kept only if it fits: growing would double it.
        const auto length = static_cast<std::size_t>(in.remaining_bytes());
        if (fits_snugly(length, text.capacity())) {
            text.resize(length);
        } else {
            std::string{}.swap(text);
            text = std::string(length, '\0');
        }
        in.read(std::as_writable_bytes(std::span{text}));
    }
};

}  // namespace

std::shared_ptr<const ObjectHandler> string_handler() {
    return make_handler<StringGroup>("string", bundled_version);
}

}  // namespace datacache
