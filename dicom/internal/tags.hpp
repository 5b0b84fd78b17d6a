#pragma once

#include <datacache/dicom_attributes.hpp>

// The attributes that the library itself reads. `is_described` lists those that a parser must keep.

namespace datacache::dicom::tags {

inline constexpr Tag character_set = 0x0008'0005;
inline constexpr Tag image_type = 0x0008'0008;
inline constexpr Tag sop_class_uid = 0x0008'0016;
inline constexpr Tag instance_uid = 0x0008'0018;
inline constexpr Tag study_date = 0x0008'0020;
inline constexpr Tag study_time = 0x0008'0030;
inline constexpr Tag modality = 0x0008'0060;
inline constexpr Tag study_description = 0x0008'1030;
inline constexpr Tag series_description = 0x0008'103E;
inline constexpr Tag frame_type = 0x0008'9007;

inline constexpr Tag body_part = 0x0018'0015;
inline constexpr Tag slice_thickness = 0x0018'0050;
inline constexpr Tag echo_time = 0x0018'0081;
inline constexpr Tag echo_number = 0x0018'0086;
inline constexpr Tag slice_spacing = 0x0018'0088;
inline constexpr Tag trigger_time = 0x0018'1060;
inline constexpr Tag imager_pixel_spacing = 0x0018'1164;
inline constexpr Tag scanned_pixel_spacing = 0x0018'2010;
inline constexpr Tag effective_echo_time = 0x0018'9082;

inline constexpr Tag study_uid = 0x0020'000D;
inline constexpr Tag series_uid = 0x0020'000E;
inline constexpr Tag series_number = 0x0020'0011;
inline constexpr Tag acquisition_number = 0x0020'0012;
inline constexpr Tag instance_number = 0x0020'0013;
inline constexpr Tag position = 0x0020'0032;
inline constexpr Tag orientation = 0x0020'0037;
inline constexpr Tag frame_of_reference_uid = 0x0020'0052;
inline constexpr Tag temporal_position_identifier = 0x0020'0100;
inline constexpr Tag stack_id = 0x0020'9056;
inline constexpr Tag temporal_position_index = 0x0020'9128;
inline constexpr Tag cardiac_trigger_delay = 0x0020'9153;
inline constexpr Tag frame_acquisition_number = 0x0020'9156;

inline constexpr Tag samples_per_pixel = 0x0028'0002;
inline constexpr Tag photometric_interpretation = 0x0028'0004;
inline constexpr Tag planar_configuration = 0x0028'0006;
inline constexpr Tag number_of_frames = 0x0028'0008;
inline constexpr Tag rows = 0x0028'0010;
inline constexpr Tag columns = 0x0028'0011;
inline constexpr Tag pixel_spacing = 0x0028'0030;
inline constexpr Tag bits_allocated = 0x0028'0100;
inline constexpr Tag bits_stored = 0x0028'0101;
inline constexpr Tag high_bit = 0x0028'0102;
inline constexpr Tag pixel_representation = 0x0028'0103;
inline constexpr Tag window_center = 0x0028'1050;
inline constexpr Tag window_width = 0x0028'1051;
inline constexpr Tag rescale_intercept = 0x0028'1052;
inline constexpr Tag rescale_slope = 0x0028'1053;
inline constexpr Tag window_function = 0x0028'1056;
inline constexpr Tag palette_descriptor = 0x0028'1101;
inline constexpr Tag red_palette = 0x0028'1201;
inline constexpr Tag green_palette = 0x0028'1202;
inline constexpr Tag blue_palette = 0x0028'1203;
inline constexpr Tag modality_table = 0x0028'3000;
inline constexpr Tag table_descriptor = 0x0028'3002;
inline constexpr Tag table_data = 0x0028'3006;
inline constexpr Tag voi_table = 0x0028'3010;
inline constexpr Tag pixel_data_url = 0x0028'7FE0;
inline constexpr Tag voi_group = 0x0028'9132;
inline constexpr Tag rescale_group = 0x0028'9145;

inline constexpr Tag total_matrix_columns = 0x0048'0006;
inline constexpr Tag detectors = 0x0054'0022;
inline constexpr Tag segment_number = 0x0062'000B;
inline constexpr Tag presentation_shape = 0x2050'0020;
inline constexpr Tag rt_pixel_spacing = 0x3002'0011;
inline constexpr Tag dose_offsets = 0x3004'000C;
inline constexpr Tag dose_scaling = 0x3004'000E;
inline constexpr Tag shared_groups = 0x5200'9229;
inline constexpr Tag per_frame_groups = 0x5200'9230;
inline constexpr Tag float_pixels = 0x7FE0'0008;
inline constexpr Tag double_pixels = 0x7FE0'0009;
inline constexpr Tag pixels = 0x7FE0'0010;

}  // namespace datacache::dicom::tags
