"""What every layer uses: errors, files, records and registries."""
