#include <datacache/options.hpp>
#include <datacache/units.hpp>

#include "tests/support/catch.hpp"
#include "tools/src/command/text.hpp"

namespace datacache::tools {
namespace {

using namespace std::chrono_literals;
using namespace std::string_literals;

TEST_CASE("sizes are binary, however they are typed") {
    for (const char* const text : {"32M", "32m", "32 MiB", "32mb", " 32 Mi ", "32768K", "33554432",
                                   "33554432 bytes", "0.03125g", ".03125 GB", "32.0M"}) {
        CAPTURE(text);
        CHECK(parse_size(text) == 32U << 20U);
    }
    CHECK(parse_size("0.5g") == 512U << 20U);
    CHECK(parse_size("0.1K") == 102);
    CHECK(parse_size("5G") == 5'368'709'120);
    CHECK(parse_size("15.5E") == 17'870'283'321'406'128'128U);
    CHECK(parse_size("0") == 0);
    CHECK(parse_size("Unlimited") == unlimited);
}

TEST_CASE("a size that is malformed or overflows is refused") {
    for (const char* const text : {"", " ", "M", ".", "-1", "32X", "32MM", "1,5G", "1.2.3M", "1e9", "1.5",
                                   "3 2M", "nan", "0x20", "16E", "17179869184G", "18446744073709551616"}) {
        CAPTURE(text);
        CHECK_ERROR(invalid_argument, parse_size(text));
    }
}

TEST_CASE("durations read as people type them") {
    CHECK(parse_duration("1h") == 1h);
    CHECK(parse_duration("90s") == 90s);
    CHECK(parse_duration("90") == 90s);
    CHECK(parse_duration("0") == 0s);
    CHECK(parse_duration("250 MS") == 250ms);
    CHECK(parse_duration("1.5 hours") == 90min);
    CHECK(parse_duration("1h 30m") == 90min);
    CHECK(parse_duration("2w1d") == 360h);
    CHECK(parse_duration("never") == std::chrono::milliseconds::max());

    for (const char* const text : {"", "h", "-1s", "1h30", "1y", "1.2.3", "99999999999999999999s",
                                   "9000000000000000s 9000000000000000s"}) {
        CAPTURE(text);
        CHECK_ERROR(invalid_argument, parse_duration(text));
    }
}

TEST_CASE("a count is a whole number in its range") {
    CHECK(parse_count("10", 1, 10) == 10);
    for (const char* const text : {"", "0", "11", "-1", "1.5", "2x", "99999999999999999999"}) {
        CHECK_ERROR(invalid_argument, parse_count(text, 1, 10));
    }
}

TEST_CASE("quantities are written for reading") {
    CHECK(format_size(1023) == "1023 B");
    CHECK(format_size(32U << 20U) == "32 MiB");
    CHECK(format_size((1U << 20U) - 1) == "1.0 MiB");
    CHECK(format_size(unlimited - 1) == "16 EiB");
    CHECK(format_size(unlimited) == "unlimited");
    CHECK(format_duration(250ms) == "250 ms");
    CHECK(format_duration(90min) == "1.5 h");
    CHECK(format_duration(720h) == "30 d");
    CHECK(format_count(1'234'567) == "1,234,567");
    CHECK(format_count(1, "frame") == "1 frame");
    CHECK(format_count(100, "frame") == "100 frames");
}

TEST_CASE("what could drive a terminal is escaped, and other text is kept") {
    CHECK(printable("Müller 漢 🙂") == "Müller 漢 🙂");
    CHECK(printable("a\0\n\x1B[2J\x7F"s) == R"(a\x00\x0a\x1b[2J\x7f)");
    CHECK(printable("\xC2\x9B|\xFF|\xC0\x80|\xED\xA0\x80|\xE2\x80") ==
          R"(\xc2\x9b|\xff|\xc0\x80|\xed\xa0\x80|\xe2\x80)");
    CHECK(printable(from_hex("e280AE")) == R"(\xe2\x80\xae)");
    CHECK(to_hex("\0\x0F\xFF"s) == "000fff");
    CHECK_ERROR(invalid_argument, from_hex("abc"));
    CHECK_ERROR(invalid_argument, from_hex("-1"));
}

}  // namespace
}  // namespace datacache::tools
