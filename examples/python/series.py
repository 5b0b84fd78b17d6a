"""Describes each DICOM series in a folder, or at a DICOMweb URL, through a budget of 64 MiB.

Usage: python3 series.py SOURCE [DIRECTORY]
"""

import sys

import datacache


def main(source: str, directory: str = "cache") -> None:
    with datacache.DataCache(directory, memory_limit="64M") as cache:
        catalog = datacache.dicom.open_series(source, cache)
        for failure in catalog.failures:
            print(f"{failure.source}: {failure.cause}", file=sys.stderr)

        for series in catalog:
            patient = series.attribute(0x0010_0020)
            print(f"{series.info().modality} of {patient!r}: {len(series)} frames of {series[0].shape}")

            if (values := series.modality_values(len(series) // 2)) is not None:
                print(f"  the middle frame spans {values.min():g} to {values.max():g}")
            if series.stack_info.is_spatial:
                volume = series.volume()
                print(f"  a plane across the slices is {volume[:, :, volume.shape[2] // 2].shape}")


if __name__ == "__main__":
    main(*sys.argv[1:])
