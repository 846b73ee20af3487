"""Python arithmetic turned into vector instructions, with its gradient. It knows of no model."""
