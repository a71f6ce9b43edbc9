"""Download, resample into shards, sample clips, and generate the demo's data."""
