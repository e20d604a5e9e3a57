"""The daily work with a saved fit: from fresh files to a forecast with its doubts, or an update."""
