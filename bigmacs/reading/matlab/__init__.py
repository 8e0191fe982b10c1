"""Read the input folders of the MATLAB program, whose columns are identified by position."""
