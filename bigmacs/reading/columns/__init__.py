"""What all readers of named columns share: finding a column, its unit, its errors, and each row's depth and core."""
