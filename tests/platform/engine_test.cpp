#include <sys/resource.h>

#include <algorithm>
#include <atomic>
#include <csignal>
#include <cstring>
#include <fstream>
#include <list>
#include <thread>
#include <vector>

#include "platform/src/file_system.hpp"
#include "platform/src/io/transfer.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/child_process.hpp"
#include "tests/support/engines.hpp"
#include "tests/support/system_call_filter.hpp"
#include "tests/support/temp_directory.hpp"
#include "tests/support/wait.hpp"

namespace datacache::platform {
namespace {

using namespace testing;
using Kind = IoRequest::Kind;

struct alignas(direct_alignment) Page {
    std::byte bytes[direct_alignment];
};

std::span<std::byte> bytes_of(std::vector<Page>& pages) {
    return std::as_writable_bytes(std::span{pages});
}

std::vector<Page> numbered_pages(std::size_t count) {
    std::vector<Page> pages(count);
    for (std::size_t i = 0; i < count; ++i) {
        std::memset(pages[i].bytes, static_cast<int>(i % 251) + 1, sizeof(Page));
    }
    return pages;
}

/// A request for each three pages, whose parts lie in memory in the opposite order if `reversed`.
std::vector<IoRequest> page_requests(Kind kind, File& file, std::vector<Page>& pages, bool reversed = false) {
    std::vector<IoRequest> requests;
    for (std::size_t i = 0; i + 3 <= pages.size(); i += 3) {
        requests.push_back({.kind = kind,
                            .file = &file,
                            .offset = i * sizeof(Page),
                            .parts = {pages[reversed ? i + 2 : i].bytes, pages[i + 1].bytes,
                                      pages[reversed ? i : i + 2].bytes}});
    }
    return requests;
}

/// Whether more requests than any window holds are written, synced and read back, and each is reported once.
/// It asserts nothing, so that threads and children can use it.
bool round_trip(
    FileSystem& files, const std::string& name, bool direct = false,
    const std::function<void()>& after_each = [] {}) {
    const auto file = files.open(name, OpenMode::create);
    file->set_direct(direct);

    std::vector<Page> written = numbered_pages(300);
    std::vector<Page> read(written.size());
    std::vector<IoRequest> batches[] = {page_requests(Kind::write, *file, written, true),
                                        std::vector<IoRequest>(2, {.kind = Kind::sync, .file = file.get()}),
                                        page_requests(Kind::read, *file, read, true)};
    bool right = true;
    for (std::vector<IoRequest>& batch : batches) {
        std::vector<int> reports(batch.size());
        const auto queue = files.open_queue();
        std::size_t submitted = 0;
        for (std::size_t ended = 0; ended < batch.size(); ++ended) {
            while (submitted < std::min(ended + 64, batch.size())) {
                queue->submit(batch[submitted++]);
            }
            const IoRequest& request = queue->wait();
            ++reports[static_cast<std::size_t>(&request - batch.data())];
            right = right && !request.error && request.transferred_bytes == 3 * request.parts[0].size();
            after_each();
        }
        right = right && reports == std::vector<int>(batch.size(), 1);
    }

    std::vector<Page> first(1);
    file->read_at(0, bytes_of(first));
    return right && std::memcmp(read.data(), written.data(), bytes_of(read).size()) == 0 &&
           std::memcmp(first.data(), &written[2], sizeof(Page)) == 0;
}

bool failed_with(const IoRequest& request, int error_number) {
    return request.error && std::string_view{request.error->what()}.ends_with(std::strerror(error_number));
}

int worker_count() {
    int count = 0;
    for (const auto& task : std::filesystem::directory_iterator{"/proc/self/task"}) {
        std::string name;
        std::ifstream{task.path() / "comm"} >> name;
        count += name == "datacache-io" ? 1 : 0;
    }
    return count;
}

/// Runs the test's body once for each engine.
void on_each_engine(const std::function<void(FileSystem&)>& body) {
    for (const Io io : {Io::uring, Io::portable}) {
        if (engine_runs_here(io)) {
            INFO(to_string(io));
            const TempDirectory temp;
            const auto files = open_file_system(temp.path(), io);
            REQUIRE(files->engine() == io);
            body(*files);
        }
    }
}

TEST_CASE("a batch is written, synced and read back, through the page cache or past it") {
    on_each_engine([](FileSystem& files) {
        CHECK(round_trip(files, "buffered", false));
        CHECK(round_trip(files, "direct", true));
        run_all(files, {});
    });
}

TEST_CASE("a read is short only at the end of the file") {
    const bool direct = GENERATE(false, true);
    on_each_engine([&](FileSystem& files) {
        std::vector<Page> pages = numbered_pages(9);
        const auto file = files.open("file", OpenMode::create);
        file->write_at(0, bytes_of(pages).first(4 * sizeof(Page) + 100));
        file->set_direct(direct);

        std::vector<IoRequest> reads = page_requests(Kind::read, *file, pages);
        for (int again = 0; again < 2; ++again) {
            run_all(files, reads);
            CHECK(reads[0].transferred_bytes == 3 * sizeof(Page));
            CHECK(reads[1].transferred_bytes == sizeof(Page) + 100);
            CHECK(reads[2].transferred_bytes == 0);
            CHECK_FALSE((reads[0].error || reads[1].error || reads[2].error));
        }
        CHECK(file->read_at(0, bytes_of(pages)) == 4 * sizeof(Page) + 100);
    });
}

TEST_CASE("a request that fails leaves the rest of its batch alone") {
    on_each_engine([](FileSystem& files) {
        const auto file = files.open("file", OpenMode::create);
        const auto read_only = files.open("file", OpenMode::read);
        std::vector<Page> pages = numbered_pages(9);
        std::vector<IoRequest> writes = page_requests(Kind::write, *file, pages);
        writes[1].file = read_only.get();
        writes.push_back({.kind = Kind::write, .file = file.get()});

        run_all(files, writes);
        CHECK_FALSE(writes[0].error);
        CHECK(failed_with(writes[1], EBADF));
        CHECK(writes[2].transferred_bytes == 3 * sizeof(Page));
        CHECK_FALSE(writes[3].error);
    });
}

TEST_CASE("offsets past 32 bits do not wrap") {
    on_each_engine([](FileSystem& files) {
        constexpr std::uint64_t far = std::uint64_t{5} << 30;
        const auto file = files.open("sparse", OpenMode::create);
        std::vector<Page> pages = numbered_pages(6);
        std::vector<IoRequest> writes = page_requests(Kind::write, *file, pages);
        writes[1].offset = far;
        run_all(files, writes);

        std::byte found{};
        CHECK(file->read_at(far, {&found, 1}) == 1);
        CHECK(found == pages[3].bytes[0]);
        CHECK(files.status("sparse")->size_bytes == far + 3 * sizeof(Page));
    });
}

TEST_CASE("a short or interrupted transfer goes on where it stopped") {
    std::vector<std::byte> memory(60);
    const std::span all{memory};
    IoRequest request{.kind = Kind::write, .offset = 1000, .parts = {all.first(10), {}, all.last(30)}};

    CHECK_FALSE(advance(request, 4));
    CHECK_FALSE(advance(request, -EINTR));
    CHECK(remainder_of(request).count == 2);
    CHECK_FALSE(advance(request, 11));

    const Remainder rest = remainder_of(request);
    CHECK(rest.offset == 1015);
    CHECK(rest.count == 1);
    CHECK(rest.parts[0].iov_base == &memory[35]);
    CHECK(rest.parts[0].iov_len == 25);
    CHECK(advance(request, 25));
    CHECK_FALSE(request.error);
}

TEST_CASE("a write that the kernel cuts short ends in its error", "[native]") {
    for (const Io io : {Io::automatic, Io::portable}) {
        const TempDirectory temp;
        ChildProcess child{[&] {
            const rlimit limit{4 * sizeof(Page), 4 * sizeof(Page)};
            ::setrlimit(RLIMIT_FSIZE, &limit);
            std::signal(SIGXFSZ, SIG_IGN);

            const auto files = open_file_system(temp.path(), io);
            const auto file = files->open("file", OpenMode::create);
            std::vector<Page> pages = numbered_pages(6);
            std::vector<IoRequest> writes = page_requests(Kind::write, *file, pages);
            run_all(*files, writes);
            return writes[1].transferred_bytes == sizeof(Page) && failed_with(writes[1], EFBIG) ? EFBIG : 0;
        }};
        CHECK(child.wait() == EFBIG);
    }
}

TEST_CASE("no batch waits for another, however many are held up") {
    on_each_engine([](FileSystem& files) {
        std::list<Gate> gates(6);
        std::vector<std::thread> threads;
        std::atomic<int> right{0};
        for (Gate& gate : gates) {
            threads.emplace_back([&, name = std::to_string(threads.size())] {
                right += round_trip(files, name, true, [&] { gate.pass(); }) ? 1 : 0;
            });
            gate.await_arrival();
        }
        CHECK(round_trip(files, "last"));

        for (Gate& gate : gates) {
            gate.open();
        }
        for (std::thread& thread : threads) {
            thread.join();
        }
        CHECK(right == 6);
    });
}

TEST_CASE("the portable engine starts its threads late, and leaves none", "[native]") {
    const TempDirectory temp;
    auto files = open_file_system(temp.path(), Io::portable);
    CHECK(eventually([&] { return worker_count() == 0; }));
    CHECK(round_trip(*files, "file"));
    CHECK(eventually([&] { return worker_count() > 0; }));
    files.reset();
    CHECK(eventually([&] { return worker_count() == 0; }));
}

TEST_CASE("the portable engine starts no more workers than it may, even none", "[native]") {
    const int allowed = GENERATE(0, 2);
    const TempDirectory temp;
    REQUIRE(eventually([&] { return worker_count() == 0; }));
    const auto files = open_file_system(temp.path(), Io::portable, static_cast<unsigned>(allowed));
    CHECK(round_trip(*files, "file", true));
    CHECK(worker_count() <= allowed);
}

TEST_CASE("a request that is alone runs when it is waited for, with no worker", "[native]") {
    on_each_engine([](FileSystem& files) {
        REQUIRE(eventually([&] { return worker_count() == 0; }));
        const auto file = files.open("file", OpenMode::create);
        std::vector<Page> pages = numbered_pages(9);
        const auto queue = files.open_queue();
        for (IoRequest& write : page_requests(Kind::write, *file, pages)) {
            queue->submit(write);
            CHECK(file->status().size_bytes == write.offset);
            CHECK(&queue->wait() == &write);
        }
        CHECK(worker_count() == 0);
    });
}

TEST_CASE("each of many queues has its requests in flight before it waits") {
    on_each_engine([](FileSystem& files) {
        std::vector<Page> pages = numbered_pages(6);
        std::vector<std::unique_ptr<File>> written;
        std::list<std::vector<IoRequest>> writes;
        std::vector<std::unique_ptr<IoQueue>> queues;
        for (int number = 0; number < 12; ++number) {
            File& file = *written.emplace_back(files.open(std::to_string(number), OpenMode::create));
            IoQueue& queue = *queues.emplace_back(files.open_queue());
            for (IoRequest& write : writes.emplace_back(page_requests(Kind::write, file, pages))) {
                queue.submit(write);
            }
            CHECK(eventually([&] { return file.status().size_bytes == 6 * sizeof(Page); }));
        }
    });
}

TEST_CASE("a queue that is dropped leaves nothing in flight") {
    on_each_engine([](FileSystem& files) {
        const auto file = files.open("file", OpenMode::create);
        std::vector<Page> pages = numbered_pages(600);
        file->write_at(0, bytes_of(pages));
        file->set_direct(true);

        std::vector<IoRequest> reads = page_requests(Kind::read, *file, pages);
        auto queue = files.open_queue();
        for (IoRequest& read : reads) {
            queue->submit(read);
        }
        queue.reset();

        // A read that ended late would overwrite these zeros, or be reported to the next queue.
        std::ranges::fill(bytes_of(pages), std::byte{});
        CHECK(round_trip(files, "next", true));
        CHECK(std::ranges::all_of(pages, [](const Page& page) { return page.bytes[0] == std::byte{}; }));
    });
}

TEST_CASE("a queue that the kernel refuses a ring uses the workers", "[native]") {
    const TempDirectory temp;
    ChildProcess child{[&] {
        const auto files = open_file_system(temp.path(), Io::automatic);
        refuse_system_call(SYS_io_uring_setup, ENOMEM);

        // This queue takes the only ring.
        const auto file = files->open("first", OpenMode::create);
        std::vector<IoRequest> syncs(2, {.kind = Kind::sync, .file = file.get()});
        const auto queue = files->open_queue();
        queue->submit(syncs[0]);
        queue->submit(syncs[1]);
        return round_trip(*files, "second") && eventually([] { return worker_count() > 0; }) ? 0 : 1;
    }};
    CHECK(child.wait() == 0);
}

TEST_CASE("where io_uring is refused, the portable engine runs and says why", "[native]") {
    const unsigned call = GENERATE(unsigned{SYS_io_uring_setup}, unsigned{SYS_io_uring_enter});
    const int refusal = GENERATE(EPERM, ENOSYS, ENOMEM);
    const TempDirectory temp;
    const auto usual = open_file_system(temp.path(), Io::automatic);
    const std::string reason = usual->engine() == Io::uring ? std::strerror(refusal) : "io_uring is not";

    ChildProcess child{[&] {
        refuse_system_call(call, refusal);
        const auto files = open_file_system(temp.path(), Io::automatic);
        if (files->engine() != Io::portable || files->engine_reason().find(reason) == std::string::npos) {
            return 1;
        }
        if (error_code_of([&] { return open_file_system(temp.path(), Io::uring); }) !=
            ErrorCode::unsupported) {
            return 2;
        }
        return round_trip(*files, "file") ? 0 : 3;
    }};
    CHECK(child.wait() == 0);
}

TEST_CASE("a batch completes when io_uring stops working in the middle of it", "[native]") {
    const TempDirectory temp;
    ChildProcess child{[&] {
        const auto files = open_file_system(temp.path(), Io::automatic);
        int ended = 0;
        const auto refuse_at_the_fifth = [&] {
            if (++ended == 5) {
                refuse_system_call(SYS_io_uring_enter, EPERM);
            }
        };
        return round_trip(*files, "first", true, refuse_at_the_fifth) && round_trip(*files, "second") ? 0 : 1;
    }};
    CHECK(child.wait() == 0);
}

}  // namespace
}  // namespace datacache::platform
