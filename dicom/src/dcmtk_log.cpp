#include "dicom/src/dcmtk_log.hpp"

#include <dcmtk/config/osconfig.h>
#include <dcmtk/oflog/logger.h>

#include <mutex>

namespace datacache::dicom {

void silence_dcmtk() {
    static std::once_flag once;
    std::call_once(once, [] {
        for (const char* const name : {"dcmtk.dcmdata", "dcmtk.dcmjpeg", "dcmtk.dcmjpls"}) {
            auto logger = dcmtk::log4cplus::Logger::getInstance(name);
            if (logger.getLogLevel() == dcmtk::log4cplus::NOT_SET_LOG_LEVEL) {
                logger.setLogLevel(dcmtk::log4cplus::OFF_LOG_LEVEL);
            }
        }
    });
}

}  // namespace datacache::dicom
