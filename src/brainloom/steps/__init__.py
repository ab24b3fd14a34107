"""Steps that join readers to compute code, shared by the rules' scripts and `brainloom check`."""
