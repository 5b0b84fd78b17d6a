#include "handlers/src/plugin_file.hpp"

#include <elf.h>
#include <link.h>

#include <algorithm>
#include <cerrno>
#include <cstdint>
#include <cstring>
#include <fstream>
#include <optional>
#include <string_view>
#include <system_error>

#include <datacache/error.hpp>

namespace datacache {
namespace {

using ElfHeader = ElfW(Ehdr);
using ElfSegment = ElfW(Phdr);
using ElfNote = ElfW(Nhdr);

constexpr std::string_view note_owner{"datacache\0", 10};
constexpr std::uint32_t max_abi_bytes = 128;

[[noreturn]] void refuse_file(const std::string& cause) {
    throw Error{ErrorCode::bad_plugin, cause};
}

/// Reads ranges of a file, none of which is trusted to lie inside it.
class LibraryFile {
public:
    explicit LibraryFile(const std::filesystem::path& path) {
        std::error_code error;
        size_ = std::filesystem::file_size(path, error);  // Also refuses a folder or a pipe.
        if (error) {
            refuse_file(error.message());
        }
        stream_.open(path, std::ios::binary);
        if (!stream_) {
            refuse_file(std::generic_category().message(errno));
        }
    }

    [[nodiscard]] std::uint64_t size() const noexcept { return size_; }

    void require(std::uint64_t offset, std::uint64_t bytes) const {
        if (offset > size_ || bytes > size_ - offset) {
            refuse_file("the file is cut short");
        }
    }

    [[nodiscard]] std::string text(std::uint64_t offset, std::size_t bytes) {
        require(offset, bytes);
        std::string result(bytes, '\0');
        stream_.seekg(static_cast<std::streamoff>(offset));
        if (!stream_.read(result.data(), static_cast<std::streamsize>(bytes))) {
            refuse_file("the file cannot be read");
        }
        return result;
    }

    template <class T>
    [[nodiscard]] T value(std::uint64_t offset) {
        T result{};
        std::memcpy(&result, text(offset, sizeof(T)).data(), sizeof(T));
        return result;
    }

private:
    std::ifstream stream_;
    std::uint64_t size_ = 0;
};

ElfHeader read_elf_header(LibraryFile& file) {
    if (file.size() < SELFMAG || file.text(0, SELFMAG) != ELFMAG) {
        refuse_file("it is not a shared library");
    }

    const auto header = file.value<ElfHeader>(0);
    const int own_class = sizeof(void*) == 8 ? ELFCLASS64 : ELFCLASS32;
    if (header.e_ident[EI_CLASS] != own_class || header.e_ident[EI_DATA] != ELFDATA2LSB) {
        refuse_file("it was built for another kind of processor");
    }
    return header;
}

std::optional<std::string> find_abi_note(LibraryFile& file, const ElfSegment& segment) {
    const std::uint64_t unit = segment.p_align == 8 ? 8 : 4;
    const auto aligned = [unit](std::uint64_t offset) { return (offset + unit - 1) / unit * unit; };

    const std::uint64_t end = std::uint64_t{segment.p_offset} + segment.p_filesz;
    for (std::uint64_t offset = segment.p_offset; offset + sizeof(ElfNote) <= end;) {
        const auto note = file.value<ElfNote>(offset);
        const std::uint64_t owner = offset + sizeof(ElfNote);
        const std::uint64_t content = aligned(owner + note.n_namesz);

        if (note.n_namesz == note_owner.size() && file.text(owner, note_owner.size()) == note_owner) {
            std::string abi = file.text(content, std::min(note.n_descsz, max_abi_bytes));
            std::ranges::replace_if(abi, [](char c) { return c < ' ' || c > '~'; }, '?');
            return abi;
        }
        offset = aligned(content + note.n_descsz);
    }
    return std::nullopt;
}

}  // namespace

std::string read_plugin_abi(const std::filesystem::path& path) {
    LibraryFile file{path};
    const ElfHeader header = read_elf_header(file);

    std::optional<std::string> abi;
    for (std::uint64_t index = 0; index < header.e_phnum; ++index) {
        const auto segment = file.value<ElfSegment>(header.e_phoff + index * sizeof(ElfSegment));

        // The dynamic loader would map a missing part, and die of SIGBUS.
        file.require(segment.p_offset, segment.p_filesz);
        if (segment.p_type == PT_NOTE && !abi) {
            abi = find_abi_note(file, segment);
        }
    }

    if (!abi) {
        refuse_file("it is not a DataCache plug-in (it does not use DATACACHE_PLUGIN)");
    }
    return *abi;
}

}  // namespace datacache
