"""Other tools' file formats: MATLAB, NumPy and CSV, and codebooks in each."""
