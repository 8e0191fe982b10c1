"""The default model: transformed values that scatter about the profile with a Student-t AR(1) residual."""
