"""What every layer uses: kernels, limits, files, errors and wording."""
