#include <algorithm>

#include <datacache/datacache.hpp>

#include "tests/dicom/builder.hpp"
#include "tests/dicom/files.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/test_data.hpp"
#include "tests/tools/command/command.hpp"

namespace datacache::testing {
namespace {

namespace fs = std::filesystem;

constexpr double mebibyte = 1 << 20;

struct Play : Command {
    /// Writes a file of frames that are 512 pixels wide, and returns their CRC sum.
    std::uint32_t write(const std::string& name, int frames, std::uint16_t rows = 4,
                        const std::string& transfer_syntax = syntax::explicit_little) const {
        std::string pixels;
        std::uint32_t crc_sum = 0;
        for (int frame = 0; frame < frames; ++frame) {
            const std::string bytes = noise(1024, crc_of(name) + static_cast<std::uint32_t>(frame)) +
                                      std::string((rows - 1U) * 1024, '\1');
            crc_sum += crc_of(bytes);
            pixels += bytes;
        }
        save(study / name, DicomBuilder{transfer_syntax}
                               .image(512, rows, 16)
                               .frames(frames)
                               .pixels(std::move(pixels))
                               .file());
        return crc_sum;
    }

    [[nodiscard]] Run play(const fs::path& path, std::vector<std::string> options = {}) const {
        options.insert(options.end(), {path, "--cache", cache, "--verify", "--json"});
        options.insert(options.begin(), "play");
        return run(options);
    }

    /// Sanitizers keep memory of their own for all that the program touches.
    void check_resident_memory([[maybe_unused]] const Run& large) const {
#ifndef DATACACHE_SANITIZED
        write("tiny", 1);
        const double floor = play(study / "tiny").number("/peak_resident_bytes");
        CHECK(large.number("/peak_resident_bytes") <= floor + large.number("/memory_limit") + 16 * mebibyte);
#endif
        CHECK(large.number("/peak_memory_bytes") <= large.number("/memory_limit"));
        CHECK(large.number("/peak_resident_bytes") >= large.number("/peak_memory_bytes") / 2);
    }

    fs::path study = home / "study";
};

TEST_CASE_METHOD(Play, "frames come from the decoder, then memory, and after a restart the disk") {
    const std::uint32_t crc_sum = write("a", 40) + write("b", 1);

    const Run cold = play(study, {"--passes", "2"});
    CHECK(cold.status == 0);
    CHECK(cold.errors.empty());
    CHECK(cold.number("/frames") == 41);
    CHECK(cold.number("/decoded") == 41);
    CHECK(cold.number("/crc_sum") == crc_sum);
    CHECK(cold.number("/passes/0/decoder") == 41);
    CHECK(cold.number("/passes/1/memory") == 41);
    CHECK(cold.number("/passes/1/frames_per_second") > 0);

    fs::rename(study, home / "moved");
    const Run warm = play(home / "moved", {"--io", "portable", "--order", "random"});
    CHECK(warm.number("/decoded") == 0);
    CHECK(warm.number("/passes/0/disk") == 41);
    CHECK(warm.number("/crc_sum") == crc_sum);
    CHECK(warm.json("/io") == R"("portable")");
}

TEST_CASE_METHOD(Play, "in real time, dropped frames are counted and the sum still covers every frame") {
    const std::uint32_t crc_sum = write("a", 60, 512);

    // No machine loads a frame in the 10 microseconds of one tick.
    const Run rushed = play(study, {"--rate", "100000", "--memory", "4M", "--passes", "2"});
    CHECK(rushed.status == 0);
    CHECK(rushed.number("/dropped") > 0);
    CHECK(rushed.number("/dropped") ==
          rushed.number("/passes/0/dropped") + rushed.number("/passes/1/dropped"));
    CHECK(rushed.number("/frames") == 60);
    CHECK(rushed.number("/crc_sum") == crc_sum);
    CHECK(rushed.number("/first_image_seconds") > 0);
    CHECK(rushed.number("/longest_call_seconds") > 0);

    CHECK(play(study, {"--rate", "500 Hz"}).number("/passes/0/frames_per_second") < 510);
    CHECK(run({"play", study, "--cache", "", "--rate", "999.5"}).printed("Dropped"));
    for (const char* rate : {"0", "-1", "fast", "nan", "60 fps"}) {
        CHECK(run({"play", study, "--rate", rate}).complained("is not a rate"));
    }
}

TEST_CASE_METHOD(Play, "zigzag turns round where the last pass ended") {
    write("a", 24, 512);
    const auto second_pass_hits = [this](const char* order) {
        return run({"play", study, "--cache", "", "--memory", "4M", "--policy", "lru", "--passes", "2",
                    "--order", order, "--json"})
            .number("/passes/1/memory");
    };
    CHECK(second_pass_hits("forward") == 0);
    CHECK(second_pass_hits("zigzag") >= 4);
}

TEST_CASE_METHOD(Play, "a bad file is named with its cause, and the rest play") {
    const std::uint32_t crc_sum = write("good", 2);
    save(study / "cut\x1B", contents_of(study / "good").substr(0, 3000));
    save(study / "garbled", DicomBuilder{syntax::jpeg_ls}
                                .image(2, 2, 8)
                                .frames(2)
                                .items(tag::pixels, "OB", {"", "junk", "junk"})
                                .file());
    save(study / "odd", DicomBuilder{}.set(0x0009'0010, "XX", "?").file() + "and then text");
    save(study / "report", DicomBuilder{}.file());
    write("huge", 1, 8192);

    const Run result = play(study, {"--passes", "2", "--memory", "4M"});
    CHECK(result.status == 1);
    CHECK(result.complained("cut\\x1b: truncated"));
    CHECK(result.complained("garbled: the frame is not a JPEG image"));
    CHECK(result.complained("huge: "));
    CHECK(std::ranges::count(result.errors, '\n') == 4);  // None twice, and nothing from DCMTK.
    CHECK(result.number("/frames") == 2);
    CHECK(result.number("/decoded") == 2);
    CHECK(result.number("/skipped") == 1);
    CHECK(result.number("/crc_sum") == crc_sum);
}

TEST_CASE_METHOD(Play, "one JSON object is printed even when there is nothing to play") {
    const Run report = play(save(study / "report.dcm", DicomBuilder{}.file()));
    CHECK(report.status == 0);
    CHECK(report.number("/frames") == 0);
    CHECK(report.number("/crc_sum") == 0);
    CHECK(report.number("/passes/0/frames_per_second") == 0);

    const Run absent = play(home / "absent\xFF");
    CHECK(absent.status == 1);
    CHECK(absent.number("/decoded") == 0);

    const DataCache holder{{.memory_limit = 16 << 20, .directory = cache}};
    const Run refused = play(study);
    CHECK(refused.status == 1);
    CHECK(refused.json("/code") == R"("directory_in_use")");
}

TEST_CASE_METHOD(Play,
                 "the default directory is under the user's home, and is done without if it is in use") {
    write("a", 1);
    CHECK(run({"play", study, "--json"}).number("/decoded") == 1);
    CHECK(run({"play", study, "--json"}).number("/decoded") == 0);
    CHECK(run({"ls"}).printed("uint16[]"));

    const DataCache holder{{.memory_limit = 16 << 20, .directory = home / ".cache" / "datacache"}};
    const Run beside = run({"play", study, "--json"});
    CHECK(beside.status == 0);
    CHECK(beside.complained("going on with no disk"));
    CHECK(beside.number("/decoded") == 1);
}

TEST_CASE_METHOD(Play,
                 "plays that run at once in the default directory decode each frame once between them") {
    const std::uint32_t crc_sum = write("a", 24, 64);
    const DataCache beside{
        {.memory_limit = 16 << 20, .directory = home / ".cache" / "datacache", .shared = true}};
    const std::string script = "for n in 1 2 3 4; do datacache play '" + study.string() +
                               "' --order random --verify --json >$n.json & done; wait";
    CHECK(run_script(script).errors.empty());

    double decoded = 0;
    for (const char* report : {"1.json", "2.json", "3.json", "4.json"}) {
        const Run played{.out = contents_of(home / report), .errors = {}};
        CHECK(played.number("/crc_sum") == crc_sum);
        decoded += played.number("/decoded");
    }
    CHECK(decoded == 24);
}

TEST_CASE_METHOD(
    Play, "a directory that is named is shared on request, and the default one is not where it cannot be") {
    write("a", 1);
    const DataCache beside{{.memory_limit = 16 << 20, .directory = cache, .shared = true}};
    CHECK(play(study).json("/code") == R"("directory_in_use")");
    CHECK(play(study, {"--shared"}).number("/decoded") == 1);

    CHECK(run({"play", study, "--layout", "blocked", "--quota", "16M", "--json"}).number("/decoded") == 1);
    const Run alone = run({"play", study, "--json"});
    CHECK(alone.number("/decoded") == 0);
    CHECK(alone.errors.empty());
    CHECK(run({"play", study, "--shared"}).complained("blocked layout"));
}

TEST_CASE_METHOD(Play, "what one layout wrote plays under another") {
    const std::uint32_t crc_sum = write("a", 3, 512);
    CHECK(play(study, {"--layout", GENERATE("distinct", "common", "blocked"), "--quota", "16M"}).status == 0);
    const Run warm = play(study);
    CHECK(warm.number("/decoded") == 0);
    CHECK(warm.number("/crc_sum") == crc_sum);
}

TEST_CASE_METHOD(Play, "a quota smaller than the study is kept") {
    const std::uint32_t crc_sum = write("a", 24, 512);
    const Run result = play(study, {"--quota", "4M", "--memory", "4M", "--passes", "2"});
    CHECK(result.status == 0);
    CHECK(result.number("/crc_sum") == crc_sum);
    CHECK(result.number("/disk_bytes") <= 4 * mebibyte);
}

#ifdef DATACACHE_HAS_BLOSC
TEST_CASE_METHOD(Play, "compressed records are smaller, and read without being asked for") {
    const std::uint32_t crc_sum = write("a", 4, 512);
    const Run cold = play(study, GENERATE(std::vector<std::string>{"--compress"},
                                          std::vector<std::string>{"--compress", "zstd"}));
    CHECK(cold.status == 0);
    CHECK(cold.number("/disk_bytes") < mebibyte);

    const Run warm = play(study);
    CHECK(warm.number("/decoded") == 0);
    CHECK(warm.number("/crc_sum") == crc_sum);
    CHECK(run({"verify", cache}).status == 0);
}
#endif

TEST_CASE_METHOD(Play, "the phantom plays, with a progress bar on a terminal, a table and a snapshot") {
    CHECK(run({"phantom", study, "--slices", "5", "--size", "65"}).printed("5 slices"));

    const Run result =
        run_on_terminal({"play", study, "--memory", "32 MiB", "--snapshot", home / "middle.png"});
    CHECK(result.status == 0);
    CHECK(result.complained("Pass 1 of 1  ["));
    CHECK(result.printed("5 frames in 1 series"));
    CHECK(result.printed("Pass  Frames/s  Memory  Disk  Decoder"));
    CHECK(result.printed("of a budget of 32 MiB"));

    CHECK(run({"play", study / "phantom-0003.dcm", "--snapshot", home / "third.png"}).status == 0);
    CHECK(contents_of(home / "middle.png").starts_with("\x89PNG"));
    CHECK((contents_of(home / "middle.png") == contents_of(home / "third.png")));
    CHECK(run({"play", study, "--snapshot", home / "no" / "x.png"}).status == 1);
}

TEST_CASE_METHOD(Play, "a multi-frame file far larger than the budget is read a frame at a time") {
    const std::uint32_t crc_sum = write("cine", 96, 512, GENERATE(syntax::explicit_little, syntax::deflated));
    const Run result = play(study, {"--memory", "4M"});
    CHECK(result.number("/crc_sum") == crc_sum);
    check_resident_memory(result);
}

TEST_CASE_METHOD(Play, "a real CT of four times the budget is decoded once, on either engine") {
    const auto data = test_data();
    if (!data) {
        return;
    }
    const auto expected = read_table(*data / "dicom" / "series.tsv").front();
    REQUIRE(expected.at("folder") == "ct-chest-jpegls");
    const fs::path series = *data / "dicom" / expected.at("folder");

    const std::string engine = GENERATE("portable", "uring");
    const Run cold = play(series, {"--memory", "32M", "--passes", "3", "--io", engine});
    if (engine == "uring" && cold.json("/code") == R"("unsupported")") {
        // Printing the word that CTest takes for a skipped test would hide a failure on the portable engine.
        std::cout << "left out: " << cold.errors;
        return;
    }
    CHECK(cold.status == 0);
    CHECK(cold.json("/io") == '"' + engine + '"');
    CHECK(cold.json("/frames") == expected.at("frames"));
    CHECK(cold.json("/decoded") == expected.at("frames"));
    CHECK(cold.json("/crc_sum") == expected.at("crc_sum"));
    check_resident_memory(cold);

    const Run warm = play(series, {"--memory", "32M", "--io", engine});
    CHECK(warm.number("/decoded") == 0);
    CHECK(warm.json("/passes/0/disk") == expected.at("frames"));
    CHECK(warm.json("/crc_sum") == expected.at("crc_sum"));
    check_resident_memory(warm);
}

}  // namespace
}  // namespace datacache::testing
