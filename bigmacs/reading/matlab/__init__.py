"""The folders of the MATLAB program, whose columns go by position."""
