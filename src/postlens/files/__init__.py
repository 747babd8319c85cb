"""NetCDF results, tables, archives and the files that users bring."""
