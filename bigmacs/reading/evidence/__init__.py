"""One reader for each kind of evidence in an input table. `cores` calls them all, and assembles the cores."""
