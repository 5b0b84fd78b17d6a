#pragma once

#include <ostream>

#include "perf/harness.hpp"

namespace datacache::perf {

/// As Markdown.
void print_tables(const Results& results, std::ostream& out);

/// As SVG: a bar for each ratio that has a target.
void draw_chart(const Results& results, std::ostream& out);

}  // namespace datacache::perf
