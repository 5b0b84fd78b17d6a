#include "remote/src/read_through/dicomweb/listed_frame.hpp"

namespace datacache::remote {

const Instance& instance_of(const DicomwebFrame& frame) {
    if (!frame.instance || frame.frame >= frame.instance->attributes.description.frames) {
        throw Error{ErrorCode::invalid_argument, "the frame did not come from Dicomweb::list"};
    }
    return *frame.instance;
}

dicom::FrameGeometry linked_geometry(DicomwebSource& source, DataCache& cache, const DicomwebFrame& frame,
                                     const std::stop_token& stop) {
    const Instance& instance = instance_of(frame);
    const dicom::Description* description = &instance.attributes.description;
    if (instance.attributes.linked) {
        const Resource resource = Resource::parse(source.root(), frame.url);
        description =
            &instance.follow_links(source.bulk_reader_for(resource, instance, cache, stop)).description;
    }
    return dicom::geometry_of(description->image_of(frame.frame));
}

bool needs_revision(const DicomwebFrame& frame) {
    return frame.instance && frame.instance->attributes.description.needs_revision &&
           !frame.instance->is_superseded;
}

dicom::Correction correction_of(DicomwebSource& source, ReadThrough& through, const DicomwebFrame& frame,
                                const std::stop_token& stop) {
    return [&source, &through, &frame, stop](const dicom::FrameGeometry& cached) {
        dicom::FrameGeometry right =
            dicom::geometry_of(instance_of(frame).attributes.description.image_of(frame.frame));
        try {
            if (frame.instance->attributes.linked && through.is_online() && !stop.stop_requested()) {
                right = linked_geometry(source, through.cache(), frame, stop);
            }
        } catch (const Error&) {
            // A hit does not need its server. Until that gives the table, the modality values are unknown.
        }

        // Only the codestream, which was not kept, could say more about these.
        if (cached.samples > 1) {
            right.photometric = cached.photometric;
        }
        right.display.palette = cached.display.palette;
        if (cached.bits_stored != right.bits_stored) {
            right.bits_stored = cached.bits_stored;
            right.display.low_bits = cached.display.low_bits;
        }
        return right;
    };
}

}  // namespace datacache::remote
