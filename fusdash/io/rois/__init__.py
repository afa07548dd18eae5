"""ROIs from files, placed on a recording's image."""
