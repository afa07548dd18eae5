"""The model of the regions' cross-spectra, from which BTD and IVA both take their graded sources."""
