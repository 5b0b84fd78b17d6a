#include "tests/dicom/made_up_stack.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/reserved_port.hpp"
#include "tests/tools/command/command.hpp"

namespace datacache::testing {
namespace {

struct PlayPlanes : Command {
    [[nodiscard]] Run play(const std::string& plane, std::vector<std::string> options = {}) const {
        options.insert(options.begin(),
                       {"play", study, "--plane", plane, "--cache", cache, "--verify", "--json"});
        return run(options);
    }

    /// The sum of the CRCs of the planes across the rows or the columns.
    [[nodiscard]] std::uint32_t crc_sum_of(bool is_sagittal) const {
        std::uint32_t sum = 0;
        for (std::size_t index = 0; index < (is_sagittal ? stack.columns : stack.rows); ++index) {
            std::vector<std::uint16_t> plane;
            for (std::size_t slice = 0; slice < stack.positions.size(); ++slice) {
                for (std::size_t along = 0; along < (is_sagittal ? stack.rows : stack.columns); ++along) {
                    plane.push_back(is_sagittal ? stack.value(slice, along, index)
                                                : stack.value(slice, index, along));
                }
            }
            sum += crc_of(bytes_of(plane));
        }
        return sum;
    }

    std::filesystem::path study = home / "study";
    MadeUpStack stack{.rows = 70, .columns = 90};
};

TEST_CASE_METHOD(PlayPlanes, "planes are played from a volume that is decoded once") {
    stack.with_slices(40).write(study);

    const Run cold = play("sagittal", {"--passes", "2", "--order", "zigzag"});
    CHECK(cold.status == 0);
    CHECK(cold.errors.empty());
    CHECK(cold.number("/frames") == 90);
    CHECK(cold.number("/decoded") == 40);
    CHECK(cold.number("/crc_sum") == crc_sum_of(true));
    CHECK(cold.number("/passes/1/memory") == 90);

    const Run warm = play("coronal", {"--order", "random"});
    CHECK(warm.number("/frames") == 70);
    CHECK(warm.number("/decoded") == 0);
    CHECK(warm.number("/crc_sum") == crc_sum_of(false));
    CHECK(warm.number("/passes/0/disk") == 70);
}

TEST_CASE_METHOD(PlayPlanes, "the snapshot of a plane has the patient's proportions") {
    stack.with_slices(40).write(study);
    CHECK(play("sagittal", {"--snapshot", home / "plane.png"}).status == 0);

    // 70 rows of 0.5 mm by 40 slices of 2 mm. A PNG starts with its width and height, big-endian.
    CHECK(contents_of(home / "plane.png").substr(16, 8) == std::string{"\0\0\0\x46\0\0\0\xa0", 8});
}

TEST_CASE_METHOD(PlayPlanes, "a volume with a gap plays, with a warning") {
    stack.at_heights({0, 1, 2, 5}).write(study);
    const Run result = play("coronal");
    CHECK(result.status == 0);
    CHECK(result.complained("there is a gap after slice 2"));
}

TEST_CASE_METHOD(PlayPlanes, "planes cannot be played from one slice, a URL or a master") {
    stack.with_slices(1).write(study);
    const Run single = play("sagittal");
    CHECK(single.status == 1);
    CHECK(single.complained("at least two slices"));

    const ReservedPort port;
    CHECK(
        run({"play", port.url("/studies/1"), "--plane", "coronal"}).complained("--plane plays local files"));
    CHECK(play("coronal", {"--master", port.url("", "redis")}).status == 2);
    CHECK(play("oblique").status == 2);
}

}  // namespace
}  // namespace datacache::testing
