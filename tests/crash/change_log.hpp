#pragma once

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <limits>
#include <map>
#include <memory>
#include <random>
#include <string>
#include <vector>

namespace datacache::testing {

/// A point in a run: the number of things that had happened by then.
using Moment = std::size_t;
inline constexpr Moment never = std::numeric_limits<Moment>::max();

/// What becomes of the changes that no sync has covered.
enum class Survival : std::uint8_t {
    nothing,
    names,       ///< Directory entries stay; data and sizes go.
    some,        ///< A seeded subset stays, and writes may be torn between sectors.
    everything,  ///< Only the process died: all stays, and is still unsynced.
};

/// A file's contents. What was reserved and never written is left out, since it is most of a blocked file.
struct FileImage {
    std::string bytes{};
    std::size_t trailing_zeros = 0;

    friend bool operator==(const FileImage&, const FileImage&) = default;
};

/// Every file, by path. A folder's path ends in '/'.
using DiskImage = std::map<std::string, FileImage>;

/// Replaces all that is in `folder`.
void write_image(const DiskImage& image, const std::filesystem::path& folder);

/// A model of a directory tree as the list of its changes, from which a crash at any moment can be replayed.
///
/// It promises as little as POSIX does. A file's sync covers its data and size, and not its name. A folder's
/// sync covers the entries in it, and not its own. A rename happens whole or not at all, except that between
/// two folders each side needs its own sync.
class ChangeLog {
public:
    /// A file or a folder, whatever its name.
    using Node = std::size_t;

    [[nodiscard]] Node find(const std::string& path) const;

    Node create(const std::string& path, bool is_folder);
    void rename(const std::string& from, const std::string& to);
    void remove(const std::string& path);
    void write(Node file, std::uint64_t offset, std::string bytes);
    void resize(Node file, std::uint64_t size);
    void sync(Node node);
    void sync_all();

    [[nodiscard]] Moment now() const noexcept { return changes_.size(); }

    /// The log as a crash at that moment leaves it. It can be continued.
    [[nodiscard]] ChangeLog after_crash(Moment moment, Survival survival, unsigned seed = 0) const;

    /// What a program would see now.
    [[nodiscard]] DiskImage image() const;

    /// The changes that led up to the moment, a line each, for a failure's message.
    [[nodiscard]] std::string describe(Moment moment, std::size_t lines) const;

private:
    struct Change {
        enum class Kind : std::uint8_t { link, unlink, write, resize, sync, lost };

        Kind kind = Kind::lost;
        Node node = 0;             // The file that changes, or the folder whose entry does.
        std::string name{};        // The entry.
        Node target = 0;           // What a link names.
        std::uint64_t offset = 0;  // Of a write; or the new size.
        std::shared_ptr<const std::string> bytes{};
        std::size_t length = 0;          // How many of the bytes arrive.
        std::uint64_t lost_sectors = 0;  // A bit for each sector of the file, repeating.
        bool ends_rename = false;        // It shares the fate of the change before it.
        Moment durable_from = never;
    };

    struct NodeState {
        bool is_folder = false;
        std::string first_path{};
        std::map<std::string, Node> entries{};
    };

    [[nodiscard]] Change entry_change(Change::Kind kind, const std::string& path, Node target = 0) const;
    void append(Change change);
    static void tear(Change& write, std::mt19937_64& random);
    void add_to_image(Node folder, const std::string& prefix, DiskImage& image) const;
    [[nodiscard]] FileImage contents_of(Node file) const;

    std::vector<Change> changes_;
    std::vector<NodeState> nodes_{{.is_folder = true}};  // The first is the root.
};

}  // namespace datacache::testing
