name: brainloom
