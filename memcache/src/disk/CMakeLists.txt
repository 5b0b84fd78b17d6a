# The disk: records, layouts, quota and scan.
