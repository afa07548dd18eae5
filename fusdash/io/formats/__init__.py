"""One module a format. Each turns a file into `Contents`, without reading its large arrays."""
