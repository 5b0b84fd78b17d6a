#include "platform/src/file_system.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>
#include <map>
#include <vector>

#include "platform/src/files/file_error.hpp"
#include "platform/src/files/posix_file.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/child_process.hpp"
#include "tests/support/faulty_file_system.hpp"
#include "tests/support/system_call_filter.hpp"
#include "tests/support/temp_directory.hpp"

namespace datacache::platform {
namespace {

namespace fs = std::filesystem;
using namespace testing;

struct RootedFiles {
    RootedFiles() { files->ensure_root(); }

    void put(const std::string& path, std::string_view text) const {
        files->open(path, OpenMode::create)->write_at(0, std::as_bytes(std::span{text}));
    }

    [[nodiscard]] std::string text_of(const std::string& path) const {
        std::string text(100, '\0');
        text.resize(files->open(path, OpenMode::read)->read_at(0, std::as_writable_bytes(std::span{text})));
        return text;
    }

    /// Makes "link" and "folder/link", which lead to a folder beside the root, and "file-link".
    void plant_links() const {
        fs::create_directories(outside / "inner");
        std::ofstream{outside / "secret"} << "secret";
        files->make_directory("folder");
        fs::create_directory_symlink(outside, root / "link");
        fs::create_directory_symlink(outside, root / "folder/link");
        fs::create_symlink(outside / "secret", root / "file-link");
    }

    /// The operations that went through a link.
    [[nodiscard]] std::string links_followed() const {
        std::string followed;
        const auto note = [&](bool happened, const std::string& what) {
            followed += happened ? what + ' ' : "";
        };

        for (const std::string link : {"link", "folder/link"}) {
            note(files->open(link + "/secret", OpenMode::read) != nullptr, "open");
            note(files->open(link + "/new", OpenMode::create) != nullptr, "create");
            note(files->list(link) || files->list(link + "/inner"), "list");
            note(files->status(link + "/secret").has_value(), "status");
            note(files->remove_file(link + "/secret"), "remove_file");
            note(files->remove_directory(link + "/inner"), "remove_directory");
            note(!error_of([&] { return files->make_directory(link + "/new"); }), "make_directory");
            note(!error_of([&] { return files->make_directory(link); }), "make_directory-over");
            note(!error_of([&] { files->rename(link + "/secret", "taken"); }), "rename-from");
            note(!error_of([&] { files->rename("file-link", link + "/new"); }), "rename-to");
            note(!error_of([&] { files->set_modified(link + "/secret", 0); }), "set_modified");
            note(!error_of([&] { files->sync_directory(link); }), "sync_directory");
        }
        note(files->open("file-link", OpenMode::update) != nullptr, "open-link");
        note(!error_of([&] { return files->open("file-link", OpenMode::create); }), "create-over");
        note(files->status("file-link")->kind != FileKind::other, "status-link");
        return followed;
    }

    TempDirectory temp;
    fs::path root = temp.path() / "parent/root";
    fs::path outside = temp.path() / "outside";
    std::shared_ptr<FileSystem> files = open_file_system(root, Io::portable);
};

TEST_CASE_METHOD(RootedFiles, "what the file system makes is private, and closed on exec") {
    files->make_directory("folder");
    const auto file = files->open("folder/file", OpenMode::create);

    CHECK(fs::status(root.parent_path()).permissions() == fs::perms::owner_all);
    CHECK(fs::status(root).permissions() == fs::perms::owner_all);
    CHECK(fs::status(root / "folder").permissions() == fs::perms::owner_all);
    CHECK(fs::status(root / "folder/file").permissions() == (fs::perms::owner_read | fs::perms::owner_write));
    CHECK(::fcntl(descriptor_of(*file), F_GETFD) == FD_CLOEXEC);
    CHECK(file->path() == "folder/file");
}

TEST_CASE_METHOD(RootedFiles, "a file is written, renamed over another and removed") {
    CHECK(files->make_directory("folder"));
    CHECK_FALSE(files->make_directory("folder"));
    put("folder/a", "old");
    put("b", "newer");
    CHECK_ERROR(io_error, files->open("b", OpenMode::create));

    files->rename("b", "folder/a");
    files->sync_directory("folder");
    files->sync_directory("");
    CHECK(text_of("folder/a") == "newer");
    CHECK_FALSE(files->status("b"));

    CHECK_FALSE(files->remove_directory("folder"));
    CHECK_FALSE(files->remove_file("folder"));
    CHECK(files->remove_file("folder/a"));
    CHECK(files->remove_directory("folder"));
    CHECK(fs::is_empty(root));
}

TEST_CASE_METHOD(RootedFiles, "absence is a result") {
    put("file", "");
    for (const std::string path : {"absent", "absent/below", "file/below"}) {
        CAPTURE(path);
        CHECK_FALSE(files->open(path, OpenMode::read));
        CHECK_FALSE(files->open(path, OpenMode::update));
        CHECK_FALSE(files->open(path + "/new", OpenMode::create));
        CHECK_FALSE(files->list(path));
        CHECK_FALSE(files->status(path));
        CHECK_FALSE(files->remove_file(path));
        CHECK_FALSE(files->remove_directory(path));
    }
}

TEST_CASE_METHOD(RootedFiles, "only regular files open, and a FIFO blocks nothing") {
    REQUIRE(::mkfifo((root / "fifo").c_str(), 0600) == 0);
    files->make_directory("folder");
    put("file", "");
    fs::create_symlink("file", root / "link");

    for (const OpenMode mode : {OpenMode::read, OpenMode::update}) {
        CHECK_FALSE(files->open("fifo", mode));
        CHECK_FALSE(files->open("folder", mode));
    }
    CHECK_FALSE(files->list("fifo"));

    std::map<std::string, FileKind> listed;
    const auto reader = files->list("");
    while (const auto entry = reader->next()) {
        listed[entry->name] = entry->kind;
    }
    CHECK(listed == std::map<std::string, FileKind>{{"fifo", FileKind::other},
                                                    {"file", FileKind::regular},
                                                    {"folder", FileKind::directory},
                                                    {"link", FileKind::other}});
}

TEST_CASE_METHOD(RootedFiles, "no symbolic link below the root is followed") {
    plant_links();
    CHECK(links_followed().empty());
    CHECK(files->remove_file("file-link"));
    CHECK(fs::exists(outside / "secret"));
}

#ifdef SYS_openat2
TEST_CASE_METHOD(RootedFiles, "without openat2, files open and links are still not followed", "[native]") {
    const int refusal = GENERATE(ENOSYS, EPERM);
    plant_links();
    ChildProcess child{[&] {
        refuse_system_call(SYS_openat2, refusal);
        put("folder/file", "text");
        return text_of("folder/file") == "text" && links_followed().empty() ? 0 : 1;
    }};
    CHECK(child.wait() == 0);
}
#endif

TEST_CASE_METHOD(RootedFiles, "a path cannot lead out of the root") {
    for (const std::string& path : {std::string{".."}, std::string{"../x"}, std::string{"a/../../x"},
                                    std::string{"a/.."}, (outside / "x").string(), std::string{"a\0b", 3}}) {
        CHECK_ERROR(invalid_argument, files->open(path, OpenMode::create));
        CHECK_ERROR(invalid_argument, files->remove_directory(path));
    }
    put("..a..", "fine");
    CHECK(text_of("..a..") == "fine");
}

TEST_CASE_METHOD(RootedFiles, "a root that vanishes or is replaced is noticed") {
    CHECK_FALSE(files->ensure_root());
    put("old", "");

    SECTION("removed") {
        fs::remove_all(root.parent_path());
        CHECK_FALSE(files->open("new", OpenMode::create));
        CHECK_FALSE(files->status(""));
    }
    SECTION("renamed away and replaced") {
        fs::rename(root, outside);
        fs::create_directory(root);
    }

    CHECK(files->ensure_root());
    CHECK_FALSE(files->ensure_root());
    CHECK_FALSE(files->status("old"));
    put("new", "");
    CHECK(fs::exists(root / "new"));
}

TEST_CASE_METHOD(RootedFiles, "a root may be a link, end in a slash, or appear later") {
    put("file", "");
    fs::create_directory_symlink(root, outside);
    CHECK(open_file_system(outside, Io::portable)->status("file"));
    CHECK_FALSE(open_file_system(root.string() + "/", Io::portable)->ensure_root());

    const auto reader = open_file_system(root / "later", Io::portable);
    CHECK_FALSE(reader->list(""));
    CHECK(open_file_system(root.string() + "/later//", Io::portable)->ensure_root());
    CHECK(reader->list(""));
}

TEST_CASE_METHOD(RootedFiles, "a relative root stays where it was when it was named") {
    const fs::path before = fs::current_path();
    fs::current_path(root);
    const auto relative = open_file_system("a/b", Io::portable);
    fs::current_path(before);

    CHECK(relative->ensure_root());
    CHECK(fs::is_directory(root / "a/b"));
    CHECK(relative->root() == "a/b");
}

TEST_CASE_METHOD(RootedFiles, "a root that is a file is an error that names it") {
    put("file", "");
    for (const fs::path& path : {root / "file", root / "file/below"}) {
        const auto error = error_of([&] { return open_file_system(path, Io::portable)->ensure_root(); });
        REQUIRE(error);
        CHECK(std::string{error->what()}.ends_with(path.string() + ": Not a directory"));
    }
}

TEST_CASE_METHOD(RootedFiles, "a lock excludes every other handle until it is dropped") {
    auto holder = files->open("lock", OpenMode::create);
    const auto other = files->open("lock", OpenMode::update);
    REQUIRE(holder->try_lock());
    CHECK_FALSE(other->try_lock());

    // Nor does a forked child end the lock by dropping its copy.
    ChildProcess rival{[&] {
        holder.reset();
        return files->open("lock", OpenMode::update)->try_lock() ? 1 : 0;
    }};
    CHECK(rival.wait() == 0);

    const ChildProcess bystander{::pause};
    holder.reset();
    CHECK(other->try_lock());
}

TEST_CASE_METHOD(RootedFiles, "sizes, space and times are reported") {
    const auto file = files->open("file", OpenMode::create);
    file->preallocate(1 << 20);
    file->preallocate(10);
    file->preallocate(0);
    CHECK(file->status().size_bytes == 1 << 20);

    file->resize(5);
    for (const std::int64_t time : {std::int64_t{1'700'000'000'000'000'000}, std::int64_t{0}}) {
        files->set_modified("file", time);
        CHECK(files->status("file")->modified_ns == time);
    }
    CHECK(files->status("file")->size_bytes == 5);
    CHECK(files->status("file")->identity == file->status().identity);
    CHECK(files->status("")->kind == FileKind::directory);
    CHECK(files->space().available_bytes > 0);
    CHECK(files->space().block_bytes >= 512);
}

TEST_CASE_METHOD(RootedFiles, "an error names the path and the cause") {
    put("file", "text");
    const auto error = error_of([&] { files->open("file", OpenMode::read)->resize(0); });
    REQUIRE(error);
    CHECK(std::string{error->what()}.starts_with("cannot resize " + (root / "file").string() + ": "));

    CHECK(std::string{file_error(ENOSPC, "write", "a/b").what()} ==
          "cannot write a/b: No space left on device");
    for (const auto& [number, code] : std::map<int, std::string_view>{{ENOSPC, "disk_full"},
                                                                      {EDQUOT, "disk_full"},
                                                                      {EROFS, "read_only"},
                                                                      {EACCES, "permission_denied"},
                                                                      {EPERM, "permission_denied"},
                                                                      {ENOMEM, "out_of_memory"},
                                                                      {EIO, "io_error"}}) {
        CHECK(to_string(file_error(number, "write", "a").code()) == code);
    }
}

TEST_CASE("the faulty file system fails what its hook says, and nothing else") {
    const TempDirectory temp;
    FaultyFileSystem files{temp.path()};
    const auto good = files.open("good", OpenMode::create);
    const auto bad = files.open("bad", OpenMode::create);
    files.set_hook([](FileOperation operation, const std::string& path) {
        return operation == FileOperation::write && path == "bad" ? ENOSPC : 0;
    });

    std::vector<std::byte> bytes(10);
    CHECK_ERROR(disk_full, bad->write_at(0, bytes));
    std::vector<IoRequest> requests{{.kind = IoRequest::Kind::write, .file = bad.get(), .parts = {bytes}},
                                    {.kind = IoRequest::Kind::write, .file = good.get(), .parts = {bytes}}};
    const auto queue = files.open_queue();
    queue->submit(requests[0]);
    queue->submit(requests[1]);
    const std::vector reported{&queue->wait(), &queue->wait()};

    CHECK(reported == std::vector{&requests[0], &requests[1]});
    CHECK(requests[0].error.value().code() == ErrorCode::disk_full);
    CHECK(requests[1].transferred_bytes == 10);
    CHECK(bad->status().size_bytes == 0);

    files.set_available_bytes(7);
    CHECK(files.space().available_bytes == 7);
}

}  // namespace
}  // namespace datacache::platform
