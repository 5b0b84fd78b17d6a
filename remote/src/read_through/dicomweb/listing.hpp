#pragma once

#include <datacache/dicomweb.hpp>

#include "remote/src/read_through/dicomweb/dicomweb_source.hpp"

namespace datacache::remote {

/// Lists a study, series or instance. It asks the server until `deadline` has passed, and then only the
/// cache.
[[nodiscard]] DicomwebCatalog list_entity(DicomwebSource& source, ReadThrough& through,
                                          const Resource& entity, std::chrono::milliseconds deadline,
                                          const std::stop_token& stop);

/// Whether it was found, and no part of it is missing for lack of the server.
[[nodiscard]] bool is_all_listed(const DicomwebCatalog& catalog);

}  // namespace datacache::remote
