"""The works that the methods come from."""

EROL_2022 = (
    "Erol A, Soloukey C, Generowicz B, van Dorp N, Koekkoek S, Kruizinga P, Hunyadi B (2022). Deconvolution "
    "of the functional ultrasound response in the mouse visual pathway using block-term decomposition. "
    "Neuroinformatics 21, 247-265. doi:10.1007/s12021-022-09613-3"
)
TAO_2022 = (
    "Tao Y (2022). Frequency domain joint estimation of HRF and stimulus from fUS data. MSc thesis, Delft "
    "University of Technology."
)
BAKKER_2025 = (
    "Bakker JE (2025). Advanced fUS signal processing: exploiting full-detail data and frequency information "
    "through tensor-based blind source separation. MSc thesis, Delft University of Technology."
)
KOTTI_2023 = (
    "Kotti SE, Erol A, Hunyadi B (2023). Modeling nonlinear evoked hemodynamic responses in functional "
    "ultrasound. IEEE ICASSP Workshops. doi:10.1109/ICASSPW59220.2023.10193541"
)
ADLI_YILMAZ_2011 = (
    "Adli Yilmaz E (2011). Wavelet based deconvolution techniques in identifying fMRI based brain "
    "activation. MSc thesis, Middle East Technical University."
)
