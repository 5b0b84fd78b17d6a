#include <atomic>
#include <functional>
#include <stdexcept>
#include <string>
#include <vector>

#include <datacache/datacache.hpp>
#include <datacache/groups.hpp>

#include "tests/handlers/fixtures.hpp"
#include "tests/support/catch.hpp"

namespace datacache::testing {
namespace {

struct Note {
    std::string text;
    std::uint32_t read_from_version = 0;
};

/// Runs inside the group's `write` and `read`.
using NoteHook = std::function<void(const Note&)>;

template <class Base = FileGroup<Note>>
class NoteGroup final : public Base {
public:
    explicit NoteGroup(
        Pooling pooling = Pooling::on, NoteHook hook = [](const Note&) {})
        : Base{pooling}, hook_{std::move(hook)} {}

private:
    [[nodiscard]] std::size_t size(const Note& note) const override {
        return sizeof(Note) + note.text.capacity();
    }

    void write(const Note& note, Output& out) const override {
        hook_(note);
        out.write_sequence(note.text);
    }

    void read(Note& note, Input& in, std::uint32_t version) const override {
        in.read_sequence(note.text);
        note.read_from_version = version;
        hook_(note);
    }

    NoteHook hook_;
};

template <class Base = FileGroup<Note>>
std::shared_ptr<const ObjectHandler> note_handler(std::uint32_t version = 1) {
    return make_handler<NoteGroup<Base>>("test.note", version);
}

std::shared_ptr<const ObjectHandler> note_handler(const NoteHook& hook) {
    return make_handler<NoteGroup<>>("test.note", 1, Pooling::on, hook);
}

template <class T>
class PlainGroup final : public MemoryGroup<T> {
    [[nodiscard]] std::size_t size(const T& /*object*/) const override { return sizeof(T); }
};

CacheId note_id(const std::string& item) {
    return {"notes", item};
}

/// Stores each text under its own name, and closes the cache.
void store_notes(const TempDirectory& directory, const std::vector<std::string>& texts) {
    DataCache cache{handler_options(directory, note_handler())};
    for (const std::string& text : texts) {
        cache.add_persistent(note_id(text), cache.alloc<Note>(Note{text}));
    }
    cache.close();
}

std::string text_of(const Ref<Note>& note) {
    return note ? note->text : "(a miss)";
}

TEST_CASE("a dropped object comes back from the pool blank, with its memory") {
    DataCache cache{{.memory_limit = 8 << 20, .handlers = {note_handler()}}};
    Owned<Note> first = cache.alloc<Note>(Note{std::string(5000, 'x'), 7});
    const Note* const address = first.get();
    first.reset();

    const Owned<Note> second = cache.alloc<Note>();
    CHECK(second.get() == address);
    CHECK(second->text.empty());
    CHECK(second->read_from_version == 0);
    CHECK(second->text.capacity() >= 5000);
    CHECK(cache.stats().pool_hits == 1);
}

TEST_CASE("objects of any size survive a restart under each base group") {
    const auto handler =
        GENERATE(note_handler(), note_handler<DistinctFileGroup<Note>>(),
                 note_handler<CommonFileGroup<Note>>(), note_handler<BlockedFileGroup<Note>>());
    const std::vector<std::size_t> lengths{0, 1, 4096, 70'001, 3'000'001};
    const TempDirectory directory;
    Options options = handler_options(directory, handler);
    options.blocked_file_size = 16 << 20;
    {
        DataCache cache{options};
        for (const std::size_t length : lengths) {
            cache.add_persistent(note_id(std::to_string(length)),
                                 cache.alloc<Note>(Note{numbered_text(length)}), {.metadata = "kept"});
        }
    }

    DataCache cache{options};
    for (const std::size_t length : lengths) {
        const Ref<Note> note = cache.get<Note>(note_id(std::to_string(length)));
        REQUIRE(note);
        CHECK((note->text == numbered_text(length)));
        CHECK(note.metadata() == "kept");
    }
}

TEST_CASE("the base group decides how many files a type takes") {
    const auto files_for_fifty = [](std::shared_ptr<const ObjectHandler> handler) {
        const TempDirectory directory;
        Options options = handler_options(directory, std::move(handler));
        options.blocked_file_size = 4 << 20;
        DataCache cache{options};
        for (int index = 0; index < 50; ++index) {
            cache.add_persistent(note_id(std::to_string(index)), cache.alloc<Note>(Note{"short"}));
        }
        cache.close();

        int files = 0;
        for (const auto& entry : std::filesystem::recursive_directory_iterator{directory.path()}) {
            files += entry.is_regular_file() ? 1 : 0;
        }
        return files;
    };

    CHECK(files_for_fifty(note_handler<DistinctFileGroup<Note>>()) >= 50);
    CHECK(files_for_fifty(note_handler<CommonFileGroup<Note>>()) < 10);
    CHECK(files_for_fifty(note_handler<BlockedFileGroup<Note>>()) < 10);
}

TEST_CASE("an edit of an object is private until it is released, and then stored") {
    const TempDirectory directory;
    store_notes(directory, {"draft"});
    {
        DataCache cache{handler_options(directory, note_handler())};
        const Ref<Note> before = cache.get<Note>(note_id("draft"));
        Edit<Note> edit = cache.edit<Note>(note_id("draft"));
        REQUIRE(edit);
        edit->text += ", revised";
        CHECK(text_of(cache.get<Note>(note_id("draft"))) == "draft");

        edit.release_modified();
        CHECK(text_of(before) == "draft");
    }

    DataCache cache{handler_options(directory, note_handler())};
    CHECK(text_of(cache.get<Note>(note_id("draft"))) == "draft, revised");
}

TEST_CASE("an object is loaded once, across restarts") {
    const TempDirectory directory;
    int loads = 0;
    for (int run = 0; run < 2; ++run) {
        DataCache cache{handler_options(directory, note_handler())};
        const auto loader = [&] {
            ++loads;
            return cache.alloc<Note>(Note{"loaded"});
        };
        CHECK(text_of(cache.get_or_load<Note>(note_id("a"), loader)) == "loaded");
        CHECK(text_of(cache.get_or_load<Note>(note_id("a"), loader)) == "loaded");
    }
    CHECK(loads == 1);
}

TEST_CASE("objects that grow after alloc count against the budget") {
    const TempDirectory directory;
    DataCache cache{handler_options(directory, note_handler())};
    const std::string text = numbered_text(500'000);
    for (int index = 0; index < 50; ++index) {
        Owned<Note> note = cache.alloc<Note>();
        note->text = std::to_string(index) + text;
        cache.add_persistent(note_id(std::to_string(index)), std::move(note));
    }
    CHECK(cache.stats().items <= 16);

    for (int index = 0; index < 50; ++index) {
        CHECK((text_of(cache.get<Note>(note_id(std::to_string(index)))) == std::to_string(index) + text));
    }
    CHECK(cache.stats().peak_memory_bytes <= 8 << 20);

    Owned<Note> huge = cache.alloc<Note>();
    huge->text.resize(9 << 20);
    CHECK_ERROR(out_of_memory, cache.add(note_id("huge"), std::move(huge)));
    CHECK(huge);  // NOLINT(bugprone-use-after-move): a failed add leaves it with the caller.
}

TEST_CASE("a handler is told the version that wrote a record") {
    const TempDirectory directory;
    store_notes(directory, {"old"});

    DataCache cache{handler_options(directory, note_handler(2))};
    cache.add_persistent(note_id("new"), cache.alloc<Note>());
    cache.trim();
    CHECK(cache.get<Note>(note_id("old"))->read_from_version == 1);
    CHECK(cache.get<Note>(note_id("new"))->read_from_version == 2);
}

TEST_CASE("a type that does not pool is adopted, stored and edited all the same") {
    const TempDirectory directory;
    DataCache cache{handler_options(directory, make_handler<NoteGroup<>>("test.note", 1, Pooling::off))};
    CHECK_ERROR(unsupported, cache.alloc<Note>());
    cache.adopt(std::make_unique<Note>()).reset();
    CHECK(cache.stats().pooled_bytes == 0);

    cache.add_persistent(note_id("a"), cache.adopt(std::make_unique<Note>(Note{"adopted"})));
    cache.trim();
    CHECK(text_of(cache.get<Note>(note_id("a"))) == "adopted");
    CHECK(cache.edit<Note>(note_id("a"))->text == "adopted");
}

TEST_CASE("asking a type for what it lacks is an error, and loses nothing") {
    using Unique = std::unique_ptr<int>;
    struct NoDefault {
        explicit NoDefault(int given) : value{given} {}
        int value;
    };
    const TempDirectory directory;
    DataCache cache{handler_options(directory, make_handler<PlainGroup<Unique>>("test.unique", 1))};
    cache.register_handler(make_handler<PlainGroup<NoDefault>>("test.no_default", 1));

    Owned<Unique> owned = cache.alloc<Unique>(std::make_unique<int>(5));
    CHECK_ERROR(unsupported, cache.add_persistent(note_id("a"), std::move(owned)));
    cache.add(note_id("a"), std::move(owned));  // NOLINT(bugprone-use-after-move)
    CHECK_ERROR(unsupported, cache.edit<Unique>(note_id("a")));
    CHECK(**cache.get<Unique>(note_id("a")) == 5);

    CHECK_ERROR(unsupported, cache.alloc<NoDefault>(1));
    CHECK(cache.add(note_id("b"), cache.adopt(std::make_unique<NoDefault>(6)))->value == 6);

    CHECK_ERROR(no_handler, cache.alloc<Note>());
    CHECK_ERROR(type_mismatch, cache.get<Unique>(note_id("b")));
    CHECK_ERROR(type_mismatch, cache.get<int[]>(note_id("b")));
}

TEST_CASE("a name and a type each have one handler") {
    DataCache cache{{.memory_limit = 8 << 20, .handlers = {note_handler()}}};
    cache.register_handler(note_handler());

    CHECK_ERROR(invalid_argument, cache.register_handler(note_handler(2)));
    CHECK_ERROR(invalid_argument, cache.register_handler(make_handler<NoteGroup<>>("test.other", 1)));
    CHECK_ERROR(invalid_argument, cache.register_handler(make_handler<PlainGroup<int>>("test.note", 1)));
    CHECK_ERROR(invalid_argument, cache.register_handler(make_handler<PlainGroup<int>>("int32[]", 1)));
}

TEST_CASE("a record with no handler is listed, counted and kept") {
    const TempDirectory directory;
    store_notes(directory, {"kept"});

    DataCache cache{handler_options(directory, nullptr)};
    cache.wait_for_scan();
    CHECK_ERROR(no_handler, cache.get_any(note_id("kept")));
    CHECK(cache.items("notes") == std::vector{note_id("kept")});
    CHECK(cache.info(note_id("kept")).value().type == "test.note");
    CHECK(cache.stats().disk_items == 1);
    CHECK(cache.stats().disk_bytes > 0);

    cache.register_handler(note_handler());
    CHECK(text_of(cache.get<Note>(note_id("kept"))) == "kept");
}

TEST_CASE("a handler that throws fails that item only") {
    const TempDirectory directory;
    const auto handler = note_handler([](const Note& note) {
        if (note.text == "bad") {
            throw std::runtime_error{"a bad note"};
        }
    });

    SECTION("on reading") {
        store_notes(directory, {"bad", "good"});
        DataCache cache{handler_options(directory, handler)};
        const std::optional<Error> error = error_of([&] { return cache.get<Note>(note_id("bad")); });
        REQUIRE(error);
        CHECK(error->code() == ErrorCode::handler_failed);
        CHECK(std::string{error->what()}.find("a bad note") != std::string::npos);
        CHECK(cache.contains(note_id("bad")));
        CHECK(text_of(cache.get<Note>(note_id("good"))) == "good");
    }

    SECTION("on writing") {
        {
            DataCache cache{handler_options(directory, handler)};
            CHECK_ERROR(handler_failed, [&] {
                cache.add_persistent(note_id("before"), cache.alloc<Note>(Note{"before"}));
                cache.add_persistent(note_id("bad"), cache.alloc<Note>(Note{"bad"}));
                cache.add_persistent(note_id("after"), cache.alloc<Note>(Note{"after"}));
                cache.flush();
            }());
            CHECK(text_of(cache.get<Note>(note_id("bad"))) == "bad");
        }

        DataCache cache{handler_options(directory, note_handler())};
        CHECK(text_of(cache.get<Note>(note_id("before"))) == "before");
        CHECK(text_of(cache.get<Note>(note_id("after"))) == "after");
        CHECK_FALSE(cache.get<Note>(note_id("bad")));
    }
}

TEST_CASE("a handler may call the cache, but not wait for itself") {
    const TempDirectory directory;
    store_notes(directory, {"inner"});
    DataCache cache{handler_options(directory, nullptr)};

    std::atomic<bool> writing = true;
    std::atomic<int> calls_that_worked = 0;
    std::atomic<int> refusals = 0;
    cache.register_handler(note_handler([&](const Note& note) {
        if (note.text != "outer") {
            return;
        }
        cache.add(cache.create_id(), cache.alloc<int[]>(100));
        calls_that_worked += text_of(cache.get<Note>(note_id("inner"))) == "inner" ? 1 : 0;

        const auto wait_for_itself = [&] {
            if (writing) {
                cache.flush();
            } else {
                static_cast<void>(cache.get<Note>(note_id("outer")));
            }
        };
        refusals += error_code_of(wait_for_itself) == ErrorCode::would_deadlock ? 1 : 0;
    }));

    cache.add_persistent(note_id("outer"), cache.alloc<Note>(Note{"outer"}));
    cache.flush();
    CHECK(calls_that_worked.exchange(0) >= 1);
    CHECK(refusals.exchange(0) >= 1);

    cache.trim();
    writing = false;
    CHECK(text_of(cache.get<Note>(note_id("outer"))) == "outer");
    CHECK(calls_that_worked == 1);
    CHECK(refusals == 1);
}

}  // namespace
}  // namespace datacache::testing
