"""The interactive viewer. These modules hold its state and controls, and know of no window."""
