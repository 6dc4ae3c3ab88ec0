"""Makes a cell from a datasheet and a measured cell that lends the rest. See docs/datasheet.md."""
