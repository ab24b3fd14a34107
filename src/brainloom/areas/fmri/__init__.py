"""fMRI: from images or regional series to connectivity."""
