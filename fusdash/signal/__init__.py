"""Signal processing that several methods and pages share."""
