"""Reading a source in one pass: `guessing.layout` decides, and `files` applies the decision."""
