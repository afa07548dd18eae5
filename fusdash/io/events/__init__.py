"""Events from lists, vectors, tables and designs, placed on a recording's clock."""
