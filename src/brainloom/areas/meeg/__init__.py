"""M/EEG: preprocessing, `atoms` and `decoding`."""
