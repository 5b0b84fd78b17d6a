#pragma once

namespace datacache::dicom {

/// DCMTK logs to standard error unless told otherwise. Loggers to which the host gave a level keep it.
void silence_dcmtk();

}  // namespace datacache::dicom
