"""One reader for each kind of evidence in a sheet. `cores` calls them all, and assembles the cores."""
