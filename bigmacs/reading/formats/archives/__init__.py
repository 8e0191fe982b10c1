"""The formats of data archives, whose metadata describe the columns and the site: PANGAEA, NOAA and LiPD."""
