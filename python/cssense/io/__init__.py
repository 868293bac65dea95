"""Input: the files that users keep, recordings, surveys and radios, and each of them as a source for a sensor."""
