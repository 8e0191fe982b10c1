"""The reader of radiocarbon dates: their values, dating methods, calibration curves and reservoir offsets."""
