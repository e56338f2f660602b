"""The convolution with a dispersal kernel, on any mesh."""
